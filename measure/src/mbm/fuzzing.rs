use super::Stream;
use super::wire::{Packet, encode_ack, runs_of};
use crate::fuzz_fixtures::TERMS;
use crate::udp::MAX_BATCH_BYTES;

/// Fuzzes a datagram of Model-Based Metrics. A decoded packet must survive encoding and decoding
/// unchanged.
pub fn mbm(bytes: &[u8]) {
    let Some(packet) = Packet::decode(bytes) else { return };
    let mut buffer = vec![0; MAX_BATCH_BYTES];
    let length = match packet {
        Packet::Ack(ack) => encode_ack(ack, runs_of(bytes), &mut buffer),
        _ => packet.encode(&mut buffer),
    };
    assert_eq!(Packet::decode(&buffer[..length]), Some(packet));
    if let Packet::Ack(_) = packet {
        assert!(runs_of(&buffer[..length]).eq(runs_of(bytes)));
    }
}

pub(crate) fn order(stream: Stream) {
    if let Ok(stream) = stream.within(&TERMS) {
        assert!(stream.ceiling_bps <= TERMS.ceiling_bps && stream.longest <= TERMS.longest);
        assert!(stream.window_for(TERMS.longest) > 0);
    }
}
