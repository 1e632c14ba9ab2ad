//! Status: the receiver's report on the latest trial interval and sub-interval.

use super::dialect::private_id;
use super::{AuthMode, Dialect, Flags, RateBlock};
use crate::udp::Time;
use crate::udp::fields::{Fields, bit};

const ID: u16 = 0xFEED;
const BYTES: usize = 204;
const ECN_BLEACHED: u8 = 0x01;

/// The offset of the trailer in a standard Status.
const TRAILER: usize = 163;

/// The two counts of CE marks, then a spare byte and the ECN flags. OB-UDPST has them inside the
/// trailer's unused signature. A private Status has them ahead of its trailer, so it can be signed.
const ECN_IN_TRAILER: usize = 176;
const PRIVATE_ECN: usize = 160;
const PRIVATE_BYTES: usize = BYTES + 12;

/// The receiver's counters for one interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) length_us: u32,
    pub(crate) datagrams: u32,
    pub(crate) payload_bytes: u64,
    pub(crate) lost: u32,
    pub(crate) reordered: u32,
    pub(crate) duplicated: u32,
    pub(crate) marked: u32,
    /// One-way delay above the test's minimum.
    pub(crate) delay_min_ms: Option<u32>,
    pub(crate) delay_max_ms: u32,
    pub(crate) delay_sum_ms: u32,
    pub(crate) delay_samples: u32,
}

impl Counts {
    /// The bits that arrived, counting `header_bytes` of IP and UDP for each datagram.
    pub(crate) fn ip_bits(&self, header_bytes: u16) -> f64 {
        8.0 * (self.payload_bytes as f64 + f64::from(self.datagrams) * f64::from(header_bytes))
    }

    pub(crate) fn seconds(&self) -> f64 {
        f64::from(self.length_us) / 1e6
    }

    /// Reads the sequence errors and the delays, which lie in the same order in both reports.
    fn read(errors: &[u8], delays: &[u8]) -> Self {
        Self {
            lost: errors.field(0),
            reordered: errors.field(4),
            duplicated: errors.field(8),
            delay_min_ms: delays.field(0),
            delay_max_ms: delays.field(4),
            delay_sum_ms: delays.field(8),
            delay_samples: delays.field(12),
            ..Self::default()
        }
    }

    fn write(&self, pdu: &mut [u8], errors: usize, delays: usize) {
        pdu.set(errors, self.lost);
        pdu.set(errors + 4, self.reordered);
        pdu.set(errors + 8, self.duplicated);
        pdu.set(delays, self.delay_min_ms);
        pdu.set(delays + 4, self.delay_max_ms);
        pdu.set(delays + 8, self.delay_sum_ms);
        pdu.set(delays + 12, self.delay_samples);
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SubIntervalStats {
    /// Counted from 1; 0 until the first has finished.
    pub(crate) number: u32,
    pub(crate) counts: Counts,
    /// Round-trip times above the test's minimum.
    pub(crate) rtt_above_min_ms: Option<u32>,
    pub(crate) rtt_above_max_ms: u32,
    /// When it ended, from the start of the test.
    pub(crate) elapsed_ms: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct TrialStats {
    pub(crate) counts: Counts,
    /// The minimum one-way delay, which includes the offset between the two clocks.
    pub(crate) clock_difference_ms: i32,
    pub(crate) min_rtt_ms: Option<u32>,
    /// The latest round-trip time above the minimum.
    pub(crate) rtt_above_ms: Option<u32>,
    pub(crate) minimum_changed: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) flags: Flags,
    pub(crate) sequence: u32,
    /// From a server, the rate to send at.
    pub(crate) rate: RateBlock,
    pub(crate) sub_interval: SubIntervalStats,
    pub(crate) trial: TrialStats,
    pub(crate) sent: Time,
    pub(crate) ecn_bleached: bool,
}

impl Status {
    /// The checksum is not looked at: OB-UDPST 9.0.0 leaves stale bytes there after a loss.
    pub(crate) fn decode(pdu: &[u8]) -> Option<Self> {
        let ecn = match (pdu.get(..2)?.field(0), pdu.len()) {
            (private_id::STATUS, PRIVATE_BYTES) => &pdu[PRIVATE_ECN..],
            (ID, BYTES) if pdu[TRAILER] == AuthMode::ControlAndStatus as u8 => &[0; 10],
            (ID, BYTES) => &pdu[ECN_IN_TRAILER..],
            _ => return None,
        };
        Some(Self {
            flags: pdu.field(2),
            sequence: pdu.field(4),
            rate: pdu.field(8),
            sub_interval: SubIntervalStats {
                number: pdu.field(36),
                counts: Counts {
                    datagrams: pdu.field(40),
                    payload_bytes: pdu.field(44),
                    length_us: pdu.field(52),
                    marked: ecn.field(4),
                    ..Counts::read(&pdu[56..], &pdu[68..])
                },
                rtt_above_min_ms: pdu.field(84),
                rtt_above_max_ms: pdu.field(88),
                elapsed_ms: pdu.field(92),
            },
            trial: TrialStats {
                counts: Counts {
                    length_us: pdu.field(140),
                    datagrams: pdu.field(144),
                    payload_bytes: pdu.field::<u32>(148).into(),
                    marked: ecn.field(0),
                    ..Counts::read(&pdu[96..], &pdu[112..])
                },
                clock_difference_ms: pdu.field(108),
                min_rtt_ms: pdu.field(128),
                rtt_above_ms: pdu.field(132),
                minimum_changed: pdu.field(136),
            },
            sent: pdu.field(152),
            ecn_bleached: ecn[9] & ECN_BLEACHED != 0,
        })
    }

    /// Writes all but the signature, and returns the length. The PDU is a private one only if it
    /// has something to say that the standard one cannot.
    pub(crate) fn write(
        &self,
        dialect: Dialect,
        mode: Option<AuthMode>,
        buffer: &mut [u8],
    ) -> usize {
        let Self { sub_interval, trial, .. } = self;
        let has_ecn =
            self.ecn_bleached || trial.counts.marked > 0 || sub_interval.counts.marked > 0;
        let is_private = dialect == Dialect::Private && (has_ecn || self.flags.need_extension());
        let length = if is_private { PRIVATE_BYTES } else { BYTES };
        let pdu = &mut buffer[..length];
        pdu.fill(0);
        pdu.set(0, if is_private { private_id::STATUS } else { ID });
        pdu.set(2, self.flags);
        pdu.set(4, self.sequence);
        pdu.set(8, self.rate);

        pdu.set(36, sub_interval.number);
        pdu.set(40, sub_interval.counts.datagrams);
        pdu.set(44, sub_interval.counts.payload_bytes);
        pdu.set(52, sub_interval.counts.length_us);
        sub_interval.counts.write(pdu, 56, 68);
        pdu.set(84, sub_interval.rtt_above_min_ms);
        pdu.set(88, sub_interval.rtt_above_max_ms);
        pdu.set(92, sub_interval.elapsed_ms);

        trial.counts.write(pdu, 96, 112);
        pdu.set(108, trial.clock_difference_ms);
        pdu.set(128, trial.min_rtt_ms);
        pdu.set(132, trial.rtt_above_ms);
        pdu.set(136, trial.minimum_changed);
        pdu.set(140, trial.counts.length_us);
        pdu.set(144, trial.counts.datagrams);
        pdu.set(148, u32::try_from(trial.counts.payload_bytes).unwrap_or(u32::MAX));

        pdu.set(152, self.sent);
        pdu[TRAILER + length - BYTES] = mode.map_or(0, |mode| mode as u8);
        if is_private || mode != Some(AuthMode::ControlAndStatus) {
            let ecn = &mut pdu[if is_private { PRIVATE_ECN } else { ECN_IN_TRAILER }..];
            ecn.set(0, trial.counts.marked);
            ecn.set(4, sub_interval.counts.marked);
            ecn[9] = bit(ECN_BLEACHED, self.ecn_bleached);
        }
        length
    }
}
