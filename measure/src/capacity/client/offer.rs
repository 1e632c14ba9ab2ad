//! Converts a task into the parameters that each flow requests from its server.

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::capacity::{CapacityTask, Search};
use linegauge_schemas::units::BitRate;

use crate::capacity::wire::{Activation, Algorithm, Extension, Row};
use crate::capacity::{DEFAULT_HOP_LIMIT, DEFAULT_PACKET_BYTES};

/// Half the standard feedback interval, which halves the overshoot of the adaptive search's
/// ramp-up.
const ADAPTIVE_TRIAL_MS: u16 = 25;

/// OB-UDPST replaces a shorter test with one of 10 s. The client stops when it has enough.
const MIN_THIRD_PARTY_DURATION_S: u16 = 5;

const ECT_0: u8 = 0b10;

#[derive(Debug, Clone)]
pub(super) struct Offer {
    pub(super) task: CapacityTask,
    pub(super) may_stop_early: bool,
}

impl Offer {
    pub(super) fn new(task: &CapacityTask, full_length: bool) -> Self {
        Self { task: task.clone(), may_stop_early: task.duration.is_none() && !full_length }
    }

    pub(super) fn at_fixed_rate(&self, bps: u64) -> Self {
        let mut task = self.task.clone();
        task.rate = Some(BitRate::from_bps(bps));
        task.search = None;
        Self { task, may_stop_early: false }
    }

    pub(super) fn is_upstream(&self) -> bool {
        self.task.direction == Direction::Up
    }

    pub(super) fn packet_bytes(&self) -> u16 {
        self.task.packet_size.unwrap_or(DEFAULT_PACKET_BYTES)
    }

    pub(super) fn hop_limit(&self) -> u8 {
        self.task.hop_limit.unwrap_or(DEFAULT_HOP_LIMIT)
    }

    pub(super) fn traffic_class(&self) -> u8 {
        self.task.dscp.unwrap_or(0) << 2 | if self.task.ecn { ECT_0 } else { 0 }
    }

    /// The Mbit/s for one flow's server to reserve; 0 leaves it to the server.
    pub(super) fn megabits(&self) -> u16 {
        let bps = self.task.rate.or(self.task.max_rate).map_or(0, |rate| self.share(rate));
        // The field has 15 bits.
        bps.div_ceil(1_000_000).min(0x7FFF) as u16
    }

    /// How many sub-intervals make the test, after the preamble.
    pub(super) fn sub_intervals(&self) -> usize {
        (self.task.longest().as_millis() / self.task.sub_interval_length().as_millis()) as usize
    }

    /// Builds the Activation request. `path` is the probed packet size and cookie if the server
    /// supports the extension. `all_extended` is whether every flow's server does.
    pub(super) fn activation(
        &self,
        path: Option<(u16, u64)>,
        all_extended: bool,
    ) -> Result<Activation, &'static str> {
        let task = &self.task;
        let preamble = task.preamble.map(|preamble| preamble.get()).unwrap_or_default();
        let fixed_bps = task.rate.map(|rate| self.share(rate));
        let algorithm = match task.search {
            Some(Search::Adaptive) if !all_extended => {
                return Err(
                    "it is not a Linegauge peer, so it has no adaptive search; use search b or c",
                );
            }
            Some(Search::Adaptive) | None if all_extended && fixed_bps.is_none() => {
                Algorithm::Adaptive
            }
            Some(Search::C) => Algorithm::C,
            _ => Algorithm::B,
        };
        let row = fixed_bps.filter(|_| path.is_none()).map(Row::at_most);
        if row == Some(Row::LOWEST) {
            return Err(
                "it is not a Linegauge peer, so its lowest fixed rate is 1 Mbit/s for each flow",
            );
        }
        let seconds = (task.longest() + preamble).as_millis().div_ceil(1000) as u16;
        let standard = Activation::standard(self.is_upstream());
        Ok(Activation {
            trial_ms: if algorithm == Algorithm::Adaptive {
                ADAPTIVE_TRIAL_MS
            } else {
                standard.trial_ms
            },
            duration_s: if path.is_some() {
                seconds
            } else {
                seconds.max(MIN_THIRD_PARTY_DURATION_S)
            },
            traffic_class: self.traffic_class(),
            row,
            random_payload: task.random_payload,
            algorithm,
            mark_threshold: task.ecn.into(),
            sub_interval_ms: task.sub_interval_length().as_millis() as u16,
            preamble: (preamble.as_millis() / task.sub_interval_length().as_millis()) as u16,
            extension: path.map(|(packet_bytes, cookie)| Extension {
                packet_bytes,
                hop_limit: self.hop_limit(),
                fixed_bps: fixed_bps.unwrap_or(0),
                cookie,
            }),
            ..standard
        })
    }

    fn share(&self, rate: BitRate) -> u64 {
        rate.bps() / u64::from(self.task.flow_count())
    }
}
