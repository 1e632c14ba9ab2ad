//! Activation, which sets a test's parameters and starts it.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::auth::checksum_is_valid;
use super::dialect::private_id;
use super::{Dialect, RateBlock, Row, VERSION};
use crate::udp::fields::{Fields, bit};

const ID: u16 = 0xACE2;
const BYTES: usize = 104;

/// The extension's fields go between the standard ones and the trailer.
const EXTENSION_START: usize = 63;
const EXTENSION_BYTES: usize = 20;

const SEARCH: u16 = 0xFFFF;
const ROW_IS_START: u8 = 0x01;
const RANDOM_PAYLOAD: u8 = 0x02;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Algorithm {
    B = 0,
    C = 1,
    /// Only with the extension.
    Adaptive = 0x80,
}

/// A server's answer to Activation (RFC 9946 section 12.3.9).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Response {
    Accepted = 1,
    BadParameters = 2,
    /// From the Private Use range, so only in [`Dialect::Private`].
    FixedRateRefused = 250,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Activation {
    pub(crate) upstream: bool,
    /// `None` in a request.
    pub(crate) response: Option<Response>,
    pub(crate) low_delay_ms: u16,
    pub(crate) upper_delay_ms: u16,
    pub(crate) trial_ms: u16,
    pub(crate) duration_s: u16,
    pub(crate) traffic_class: u8,
    /// A fixed rate, or with `row_is_start` where to search from.
    pub(crate) row: Option<Row>,
    pub(crate) row_is_start: bool,
    pub(crate) use_one_way_delay: bool,
    pub(crate) fast_step: u8,
    pub(crate) congested_reports: u16,
    pub(crate) tolerated_errors: u16,
    pub(crate) ignore_reordering: bool,
    pub(crate) random_payload: bool,
    pub(crate) algorithm: Algorithm,
    /// CE marks on more than (this − 1)/255 of a trial's packets count as congestion; 0 ignores
    /// marks.
    pub(crate) mark_threshold: u8,
    /// In the response to an upstream test, the rate to begin at.
    pub(crate) rate: RateBlock,
    pub(crate) sub_interval_ms: u16,
    /// How many sub-intervals run at row 0 before the test proper.
    pub(crate) preamble: u16,
    pub(crate) extension: Option<Extension>,
}

/// The extension's parameters, for which the standard PDU has no fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Extension {
    /// The largest IP packet that the path was seen to carry.
    pub(crate) packet_bytes: u16,
    pub(crate) hop_limit: u8,
    /// A fixed rate that need not be a row; 0 for none.
    pub(crate) fixed_bps: u64,
    /// From the answer to a [`Probe`](super::Probe): proof that the client is at its address.
    pub(crate) cookie: u64,
}

impl Activation {
    /// The safe feedback intervals, in milliseconds (RFC 9097 table 1).
    pub(crate) const TRIAL_MS: RangeInclusive<u16> = 20..=250;

    /// A search with OB-UDPST's defaults, so that results compare with its own.
    pub(crate) fn standard(upstream: bool) -> Self {
        Self {
            upstream,
            response: None,
            low_delay_ms: 30,
            upper_delay_ms: 90,
            trial_ms: 50,
            duration_s: 10,
            traffic_class: 0,
            row: None,
            row_is_start: false,
            use_one_way_delay: false,
            fast_step: 10,
            congested_reports: 3,
            tolerated_errors: 10,
            ignore_reordering: true,
            random_payload: false,
            algorithm: Algorithm::B,
            mark_threshold: 0,
            rate: RateBlock::default(),
            sub_interval_ms: 1000,
            preamble: 0,
            extension: None,
        }
    }

    pub(crate) fn trial(&self) -> Duration {
        Duration::from_millis(self.trial_ms.into())
    }

    pub(crate) fn sub_interval(&self) -> Duration {
        Duration::from_millis(self.sub_interval_ms.into())
    }

    /// The test's length, preamble included.
    pub(crate) fn duration(&self) -> Duration {
        Duration::from_secs(self.duration_s.into())
    }

    /// The rate to hold, if there is no search.
    pub(crate) fn fixed_bps(&self) -> Option<u64> {
        let exact = self.extension.map(|extension| extension.fixed_bps).filter(|bps| *bps > 0);
        exact.or(self.row.filter(|_| !self.row_is_start).map(Row::bps))
    }

    /// Whether the intervals are within RFC 9097's safe ranges.
    pub(crate) fn has_usable_timing(&self) -> bool {
        Self::TRIAL_MS.contains(&self.trial_ms)
            && (100..=10_000).contains(&self.sub_interval_ms)
            && self.sub_interval() <= self.duration()
    }

    pub(crate) fn decode(pdu: &[u8]) -> Option<Self> {
        let extended = pdu.len() == BYTES + EXTENSION_BYTES;
        if !(extended || pdu.len() == BYTES)
            || !matches!((pdu.field(0), extended), (ID, _) | (private_id::ACTIVATION, true))
            || !matches!(pdu[4], 1 | 2)
            || !checksum_is_valid(pdu)
        {
            return None;
        }
        Some(Self {
            upstream: pdu[4] == 1,
            response: match pdu[5] {
                0 => None,
                1 => Some(Response::Accepted),
                250 if extended => Some(Response::FixedRateRefused),
                _ => Some(Response::BadParameters),
            },
            low_delay_ms: pdu.field(6),
            upper_delay_ms: pdu.field(8),
            trial_ms: pdu.field(10),
            duration_s: pdu.field(12),
            traffic_class: pdu[15],
            row: Some(pdu.field(16)).filter(|row| *row != SEARCH).map(Row::new),
            row_is_start: pdu[25] & ROW_IS_START != 0,
            use_one_way_delay: pdu.field(18),
            fast_step: pdu[19],
            congested_reports: pdu.field(20),
            tolerated_errors: pdu.field(22),
            ignore_reordering: pdu.field(24),
            random_payload: pdu[25] & RANDOM_PAYLOAD != 0,
            algorithm: match pdu[26] {
                1 => Algorithm::C,
                0x80 if extended => Algorithm::Adaptive,
                _ => Algorithm::B,
            },
            mark_threshold: pdu[27],
            rate: pdu.field(28),
            sub_interval_ms: pdu.field(56),
            preamble: pdu.field(60),
            extension: extended.then(|| Extension {
                packet_bytes: pdu.field(EXTENSION_START),
                hop_limit: pdu[EXTENSION_START + 2],
                fixed_bps: pdu.field(EXTENSION_START + 4),
                cookie: pdu.field(EXTENSION_START + 12),
            }),
        })
    }

    pub(crate) fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let is_private = dialect == Dialect::Private && self.extension.is_some();
        let mut pdu = vec![0; BYTES + self.extension.map_or(0, |_| EXTENSION_BYTES)];
        pdu.set(0, if is_private { private_id::ACTIVATION } else { ID });
        pdu.set(2, VERSION);
        pdu[4] = if self.upstream { 1 } else { 2 };
        pdu[5] = self.response.map_or(0, |response| response as u8);
        pdu.set(6, self.low_delay_ms);
        pdu.set(8, self.upper_delay_ms);
        pdu.set(10, self.trial_ms);
        pdu.set(12, self.duration_s);
        pdu[15] = self.traffic_class;
        pdu.set(16, self.row.map_or(SEARCH, Row::number));
        pdu.set(18, self.use_one_way_delay);
        pdu[19] = self.fast_step;
        pdu.set(20, self.congested_reports);
        pdu.set(22, self.tolerated_errors);
        pdu.set(24, self.ignore_reordering);
        pdu[25] = bit(ROW_IS_START, self.row_is_start) | bit(RANDOM_PAYLOAD, self.random_payload);
        pdu[26] = self.algorithm as u8;
        pdu[27] = self.mark_threshold;
        pdu.set(28, self.rate);
        pdu.set(56, self.sub_interval_ms);
        pdu.set(60, self.preamble);
        if let Some(extension) = self.extension {
            pdu.set(EXTENSION_START, extension.packet_bytes);
            pdu[EXTENSION_START + 2] = extension.hop_limit;
            pdu.set(EXTENSION_START + 4, extension.fixed_bps);
            pdu.set(EXTENSION_START + 12, extension.cookie);
        }
        pdu
    }
}
