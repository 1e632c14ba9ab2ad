use std::time::Duration;

use super::wire::{Activation, Dialect, Load, Probe, Setup, Status};
use super::{Gate, Grant};
use crate::fuzz_fixtures::{NOW, SENDER, TERMS};
use crate::udp::{Datagram, Ecn, Endpoint, MAX_BATCH_BYTES};

const STEP: Duration = Duration::from_millis(50);

/// Fuzzes UDPSTP. The input is a series of datagrams, each prefixed by a length byte. Each goes to
/// every decoder, and all go in order to a peer that has no keys.
pub fn udpstp(mut bytes: &[u8]) {
    let mut datagrams = std::iter::from_fn(|| {
        let (length, rest) = bytes.split_first()?;
        let datagram;
        (datagram, bytes) = rest.split_at(rest.len().min((*length).into()));
        decode(datagram);
        Some(datagram)
    });
    let Some(request) = datagrams.next() else { return };
    let grant =
        Grant { port: 1, ceiling_bps: TERMS.ceiling_bps, longest: TERMS.longest, secret: [0; 32] };
    let answer = Gate::new(None).consider(NOW, NOW, SENDER, request, |_| Some(grant));
    assert!(answer.reply.is_none_or(|reply| reply.len() <= request.len()));

    let Some(mut session) = answer.session else { return datagrams.for_each(drop) };
    let mut at = NOW;
    let mut buffer = vec![0; MAX_BATCH_BYTES];
    for payload in datagrams {
        session.receive(&Datagram { at, from: SENDER, ecn: Ecn::NotCapable, payload });
        at += STEP;
        assert!((0..10_000).any(|_| session.transmit(at, &mut buffer).is_none()));
    }
}

/// Checks that at most one decoder accepts a datagram, and that its result survives encoding and
/// decoding.
fn decode(pdu: &[u8]) {
    let status = Status::decode(pdu);
    let mut lanes = status.iter().flat_map(|status| status.rate.lanes(1250));
    assert!(lanes.all(|lane| lane.packet_bytes <= 1250 && lane.per_second.is_finite()));
    for dialect in [Dialect::Standard, Dialect::Private, Dialect::Legacy] {
        let mut buffer = [0; 256];
        let kinds = [
            status.map(|status| {
                let length = status.write(dialect, None, &mut buffer);
                Status::decode(&buffer[..length]).is_some()
            }),
            Setup::decode(pdu).map(|setup| Setup::decode(&setup.encode()).is_some()),
            Activation::decode(pdu)
                .map(|request| Activation::decode(&request.encode(dialect)).is_some()),
            Load::decode(pdu).map(|load| Load::decode(&load.encode(dialect)).is_some()),
            Probe::decode(pdu).map(|probe| Probe::decode(&probe.encode(dialect)).is_some()),
        ];
        assert!(kinds.iter().flatten().count() <= 1 && !kinds.contains(&Some(false)));
    }
}
