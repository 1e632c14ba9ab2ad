//! The kernel's counters for a connection.

use std::io;
use std::os::fd::AsFd;
use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::udp::sys;

/// The length of `struct tcp_info` in Linux 4.19, which has the last field needed here.
const NEEDED_BYTES: usize = 224;

/// The options that the ends have agreed.
const TIMESTAMPS: u8 = 1;
const SACK: u8 = 2;
const WINDOW_SCALE: u8 = 4;
const ECN: u8 = 8;

/// Part of Linux's `struct tcp_info`. The C library's version of it ends too early.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Info {
    pub(crate) timestamps: bool,
    pub(crate) sack: bool,
    pub(crate) window_scale: bool,
    pub(crate) ecn: bool,
    /// The data in a full segment, after TCP's options.
    pub(crate) segment_bytes: u32,
    pub(crate) smoothed_rtt: Duration,
    pub(crate) least_rtt: Duration,
    pub(crate) bytes_acked: u64,
    /// Retransmissions included.
    pub(crate) bytes_sent: u64,
    pub(crate) bytes_retransmitted: u64,
    pub(crate) segments_sent: u32,
    /// In segments.
    pub(crate) congestion_window: u32,
    pub(crate) bytes_unsent: u32,
    pub(crate) retransmitted: u32,
    /// Spurious retransmissions, of data that had already arrived.
    #[serde(rename = "needless")]
    pub(crate) spurious: u32,
    pub(crate) ce_marked: u32,
    pub(crate) reordered: u32,
}

impl Info {
    pub(crate) fn of(socket: &impl AsFd) -> io::Result<Self> {
        let mut raw = [0; NEEDED_BYTES];
        if sys::read_option(socket.as_fd(), libc::IPPROTO_TCP, libc::TCP_INFO, &mut raw)?
            < NEEDED_BYTES
        {
            return Err(io::Error::other("TCP's counters need Linux 4.19 or later"));
        }
        let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|index| raw[at + index]));
        let long = |at: usize| u64::from_ne_bytes(std::array::from_fn(|index| raw[at + index]));
        let micros = |at| Duration::from_micros(word(at).into());
        Ok(Self {
            timestamps: raw[5] & TIMESTAMPS != 0,
            sack: raw[5] & SACK != 0,
            window_scale: raw[5] & WINDOW_SCALE != 0,
            ecn: raw[5] & ECN != 0,
            segment_bytes: word(16),
            congestion_window: word(80),
            bytes_unsent: word(144),
            smoothed_rtt: micros(68),
            retransmitted: word(100),
            bytes_acked: long(120),
            least_rtt: micros(148),
            segments_sent: word(156),
            ce_marked: word(196),
            bytes_sent: long(200),
            bytes_retransmitted: long(208),
            spurious: word(216),
            reordered: word(220),
        })
    }
}

/// How long ago a connection last received a segment, of data or an acknowledgement. Unlike the
/// bytes delivered, this keeps moving while TCP repairs a loss. Every kernel has these counters.
pub(crate) fn silence(socket: &impl AsFd) -> Duration {
    let mut raw = [0; 60];
    sys::read_option(socket.as_fd(), libc::IPPROTO_TCP, libc::TCP_INFO, &mut raw).ok();
    let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|index| raw[at + index]));
    Duration::from_millis(word(52).min(word(56)).into())
}

/// This host's TCP stack, which RFC 6349 wants in a report. The patch level is left out, since an
/// open peer tells this to anyone.
pub(super) fn stack() -> Option<String> {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").ok()?;
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit());
    Some(format!("Linux {}.{}", numbers.next()?, numbers.next()?))
}

/// Whether this kernel has the counters that a sender needs, as Linux does from 4.19.
pub fn can_send() -> bool {
    static SUPPORTED: LazyLock<bool> = LazyLock::new(|| {
        Socket::new(Domain::IPV4, Type::STREAM, None)
            .ok()
            .is_none_or(|socket| Info::of(&socket).is_ok())
    });
    *SUPPORTED
}
