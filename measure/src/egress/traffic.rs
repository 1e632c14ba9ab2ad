//! What some sockets have sent and received.

use std::time::Duration;

/// A total of IP packets. Each pair has what was received, and then what was sent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The packets.
    pub packets: [u64; 2],
    /// Their IP, UDP and TCP headers.
    pub header_bytes: [u64; 2],
    /// The rest of them.
    pub payload_bytes: [u64; 2],
    /// For how long there may have been packets that no socket counted, such as those in flight to
    /// a connection that was closed.
    pub blind_time: Duration,
}

impl Traffic {
    pub(super) fn add(&mut self, other: &Self) {
        for side in 0..2 {
            self.packets[side] += other.packets[side];
            self.header_bytes[side] += other.header_bytes[side];
            self.payload_bytes[side] += other.payload_bytes[side];
        }
    }
}
