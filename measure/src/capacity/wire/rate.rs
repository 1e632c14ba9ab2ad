//! The table of sending rates (RFC 9097 section 8.1), and the block that describes one.

use crate::udp::Lane;
use crate::udp::fields::{Field, Fields};

/// Sizes on the wire are UDP payloads over IPv4; the IP packet is the same over IPv6.
const IPV4_HEADERS: u32 = 28;

/// A size with this bit set is random, and the other bits give its maximum.
const RANDOM_SIZE: u32 = 1 << 31;

/// The IP packet of the smallest random payload.
pub(crate) const MIN_PACKET_BYTES: u16 = 80;

const MAX_BURST: u32 = 100;
/// The extension goes past the table, to 100 Gbit/s.
const MAX_EXTENDED_BURST: u32 = 1000;
const FAST_INTERVAL_US: u32 = 100;
const SLOW_INTERVAL_US: u32 = 1000;

/// A row of the table: 1 Mbit/s each up to 1 Gbit/s, then 100 Mbit/s each up to 10 Gbit/s.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Row(u16);

impl Row {
    /// The minimum rate, about 0.1 Mbit/s.
    pub(crate) const LOWEST: Self = Self(0);
    pub(crate) const GIGABIT: Self = Self(1000);
    pub(crate) const HIGHEST: Self = Self(1090);

    pub(crate) fn new(number: u16) -> Self {
        Self(number).min(Self::HIGHEST)
    }

    /// The fastest row that is no faster than `bps`.
    pub(crate) fn at_most(bps: u64) -> Self {
        let megabits = bps.min(Self::HIGHEST.bps()) / 1_000_000;
        Self(if megabits <= 1000 { megabits } else { 1000 + (megabits - 1000) / 100 } as u16)
    }

    pub(crate) fn number(self) -> u16 {
        self.0
    }

    pub(crate) fn bps(self) -> u64 {
        match u64::from(self.0) {
            0 => 100_000,
            number @ ..=1000 => number * 1_000_000,
            number => (number - 990) * 100_000_000,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Transmitter {
    /// 0 turns it off.
    interval_us: u32,
    payload_bytes: u32,
    burst: u32,
}

/// Two transmitters, and one extra datagram that goes with each burst of the second.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct RateBlock {
    fast: Transmitter,
    slow: Transmitter,
    extra_bytes: u32,
}

impl RateBlock {
    /// Describes a row with the 100 µs and 1 ms timers that other implementations use: as many
    /// full-size packets as fit, and one smaller packet for the remainder.
    pub(crate) fn for_row(row: Row, packet_bytes: u16) -> Self {
        let packet = u32::from(packet_bytes);
        let payload_bytes = packet - IPV4_HEADERS;
        if row == Row::LOWEST {
            let slow = Transmitter { interval_us: 50_000, ..Transmitter::default() };
            return Self { slow, extra_bytes: payload_bytes | RANDOM_SIZE, ..Self::default() };
        }
        let bytes_per_millisecond = (row.bps() / 8000) as u32;
        let packets = bytes_per_millisecond / packet;
        let transmitter = |interval_us, burst| match burst {
            0 => Transmitter::default(),
            _ => Transmitter { interval_us, payload_bytes, burst },
        };
        let remainder = bytes_per_millisecond % packet;
        let extra_bytes =
            if remainder < MIN_PACKET_BYTES.into() { 0 } else { remainder - IPV4_HEADERS };
        let mut slow = transmitter(SLOW_INTERVAL_US, packets % 10);
        if extra_bytes > 0 {
            slow.interval_us = SLOW_INTERVAL_US;
        }
        Self {
            fast: transmitter(FAST_INTERVAL_US, (packets / 10).min(MAX_BURST)),
            slow,
            extra_bytes,
        }
    }

    /// Any rate, to one part in 2,000, in whole packets only. Small packets carry more link
    /// overhead for each IP bit, which would make a line look slower.
    pub(crate) fn for_rate(bps: f64, packet_bytes: u16) -> Self {
        let payload_bytes = u32::from(packet_bytes) - IPV4_HEADERS;
        let per_second = bps / (8.0 * f64::from(packet_bytes));
        let fast_bursts = 1e6 / f64::from(FAST_INTERVAL_US);
        let burst = ((per_second / fast_bursts) as u32).min(MAX_EXTENDED_BURST);
        let fast = Transmitter { interval_us: FAST_INTERVAL_US, payload_bytes, burst };

        let remaining = per_second - f64::from(burst) * fast_bursts;
        let burst = ((remaining / 1000.0).ceil() as u32).min(MAX_BURST);
        let interval_us = (f64::from(burst) * 1e6 / remaining).round() as u32;
        Self { fast, slow: Transmitter { interval_us, payload_bytes, burst }, extra_bytes: 0 }
    }

    /// The same rate as lanes for a pacer. Packets above `max_packet_bytes` are reduced to it and
    /// sent more often.
    pub(crate) fn lanes(&self, max_packet_bytes: u16) -> [Lane; 3] {
        let extra = Transmitter { payload_bytes: self.extra_bytes, burst: 1, ..self.slow };
        let [mut fast, mut slow, extra] =
            [self.fast, self.slow, extra].map(|transmitter| transmitter.lane(max_packet_bytes));
        if fast.per_second == 0.0
            || (fast.packet_bytes, fast.random_size) == (slow.packet_bytes, slow.random_size)
        {
            fast = Lane { per_second: fast.per_second + slow.per_second, ..slow };
            slow = Lane::default();
        }
        [fast, slow, extra]
    }
}

impl Transmitter {
    fn lane(self, max_packet_bytes: u16) -> Lane {
        let payload_bytes = self.payload_bytes & !RANDOM_SIZE;
        if self.interval_us == 0 || payload_bytes == 0 {
            return Lane::default();
        }
        let wanted = (payload_bytes + IPV4_HEADERS).clamp(MIN_PACKET_BYTES.into(), 9000) as u16;
        let packet_bytes = wanted.min(max_packet_bytes);
        let bursts = 1e6 / f64::from(self.interval_us.max(FAST_INTERVAL_US));
        Lane {
            packet_bytes,
            random_size: self.payload_bytes & RANDOM_SIZE != 0,
            per_second: bursts * f64::from(self.burst.min(MAX_EXTENDED_BURST)) * f64::from(wanted)
                / f64::from(packet_bytes),
        }
    }
}

impl Field for Transmitter {
    fn read(bytes: &[u8]) -> Self {
        Self { interval_us: bytes.field(0), payload_bytes: bytes.field(4), burst: bytes.field(8) }
    }

    fn write(self, bytes: &mut [u8]) {
        bytes.set(0, self.interval_us);
        bytes.set(4, self.payload_bytes);
        bytes.set(8, self.burst);
    }
}

impl Field for RateBlock {
    fn read(bytes: &[u8]) -> Self {
        Self { fast: bytes.field(0), slow: bytes.field(12), extra_bytes: bytes.field(24) }
    }

    fn write(self, bytes: &mut [u8]) {
        bytes.set(0, self.fast);
        bytes.set(12, self.slow);
        bytes.set(24, self.extra_bytes);
    }
}
