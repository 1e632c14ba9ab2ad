//! The little that the emulator reads and writes in an Ethernet frame.

use linegauge_measure::udp::Ecn;

pub(super) const HEADER_BYTES: usize = 14;

const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xDD];

/// The ECN field of a unicast IP packet, or nothing for any other frame.
pub(super) fn ecn(frame: &[u8]) -> Option<Ecn> {
    let (header, packet) = frame.split_first_chunk::<HEADER_BYTES>()?;
    match [header[12], header[13]] {
        IPV4 if packet.len() >= 20 && packet[16] < 224 => Some(Ecn::of(packet[1])),
        IPV6 if packet.len() >= 40 && packet[24] != 0xFF => Some(Ecn::of(packet[1] >> 4)),
        _ => None,
    }
}

/// Marks a frame for which [`ecn`] returned something.
pub(super) fn mark(frame: &mut [u8]) {
    let (header, packet) = frame.split_at_mut(HEADER_BYTES);
    if header[12..] == IPV6 {
        packet[1] |= 0b11 << 4;
        return;
    }
    // The header's checksum is updated as in RFC 1624.
    let added = !packet[1] & 0b11;
    packet[1] |= added;
    let (sum, carry) =
        (!u16::from_be_bytes([packet[10], packet[11]])).overflowing_add(added.into());
    packet[10..12].copy_from_slice(&(!(sum + u16::from(carry))).to_be_bytes());
}
