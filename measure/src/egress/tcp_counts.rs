//! What a TCP connection has put on the line, from the kernel's `tcp_info`.

use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use super::traffic::Traffic;
use crate::udp::sys;

/// The lengths of `tcp_info` in Linux 4.6, which counts segments, and 4.19, which counts bytes sent.
const WITH_SEGMENTS: usize = 160;
const WITH_BYTES_SENT: usize = 208;

const SO_MEMINFO: libc::c_int = 55;

/// A TCP header with timestamps, and the most that SACK blocks add to an acknowledgement.
const TCP_HEADER_BYTES: u64 = 32;
const SACK_BYTES: u64 = 28;

/// The segments that follow a close in each direction, at most.
const CLOSING_SEGMENTS: u64 = 3;

/// A connection that has carried less than this has too little in flight to matter.
const BULK_BYTES: u64 = 20_000;

const DRAIN_MARGIN: Duration = Duration::from_millis(200);
const MAX_DRAIN: Duration = Duration::from_secs(10);

/// Each pair has what was received, and then what was sent.
#[derive(Debug, Clone, Copy)]
pub(super) struct TcpCounts {
    segments: [u64; 2],
    data_segments: [u64; 2],
    payload_bytes: [u64; 2],
    /// The longer of the sender's and the receiver's estimate.
    rtt: Duration,
    /// Since data last arrived, or zero if some that was sent is not acknowledged.
    idle: Duration,
}

impl TcpCounts {
    pub(super) fn of(socket: BorrowedFd<'_>) -> Option<Self> {
        let mut raw = [0; WITH_BYTES_SENT];
        let length = sys::read_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO, &mut raw).ok()?;
        let word =
            |at: usize| u64::from(u32::from_ne_bytes(std::array::from_fn(|index| raw[at + index])));
        let long = |at: usize| u64::from_ne_bytes(std::array::from_fn(|index| raw[at + index]));
        let [send_mss, receive_mss, unacked] = [16, 20, 24].map(word);
        let data_segments = [152, 156].map(word);

        // What waits behind a lost segment is not counted as received, but it takes buffer.
        let mut buffered = [0; 4];
        let has_meminfo =
            sys::read_option(socket, libc::SOL_SOCKET, SO_MEMINFO, &mut buffered).is_ok();
        let buffered = if has_meminfo { u32::from_ne_bytes(buffered) } else { u32::MAX };
        let in_order = long(128);
        let received =
            (data_segments[0] * receive_mss).clamp(in_order, in_order + u64::from(buffered));
        let sent = if length < WITH_BYTES_SENT { data_segments[1] * send_mss } else { long(200) };
        (length >= WITH_SEGMENTS).then(|| Self {
            segments: [140, 136].map(word),
            data_segments,
            payload_bytes: [received, sent],
            rtt: Duration::from_micros(word(68).max(word(92))),
            idle: Duration::from_millis(if unacked > 0 { 0 } else { word(52) }),
        })
    }

    pub(super) fn traffic(&self, remote: SocketAddr) -> Traffic {
        let header = TCP_HEADER_BYTES + if remote.is_ipv6() { 40 } else { 20 };
        let header_bytes = [0, 1].map(|side| {
            let acknowledgements = self.segments[side].saturating_sub(self.data_segments[side]);
            self.segments[side] * header + acknowledgements * SACK_BYTES
        });
        Traffic {
            packets: self.segments,
            header_bytes,
            payload_bytes: self.payload_bytes,
            blind_time: Duration::ZERO,
        }
    }

    /// The counts once the connection has closed.
    pub(super) fn closing(self) -> Self {
        Self { segments: self.segments.map(|count| count + CLOSING_SEGMENTS), ..self }
    }

    /// For how long data may still be in flight, if the connection is closed now. The other end
    /// hears of that after half a round trip, and its queue then has to empty.
    pub(super) fn time_to_drain(&self) -> Duration {
        let drain = (2 * self.rtt + DRAIN_MARGIN).min(MAX_DRAIN);
        let is_bulk = self.payload_bytes.iter().any(|bytes| *bytes > BULK_BYTES);
        if is_bulk && self.idle < drain { drain } else { Duration::ZERO }
    }
}
