//! Deciding when a capacity test runs in full, since a short one cannot see a long boost.

use linegauge_schemas::methods::capacity::CapacityResult;
use serde::{Deserialize, Serialize};

/// The cycle of ten short tests and a full one has a prime length, so the full ones drift across
/// the hours.
const SHORT_TESTS_IN_A_ROW: u32 = 10;

/// The default duration. A test with a shorter fixed duration does not count as a full one.
const FULL_LENGTH_MS: u32 = 10_000;

/// Whether one direction of the line has shown a boost, and when it was last tested in full.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BoostHistory {
    boost_seen: bool,
    /// `None` before the first full test.
    tests_since_full: Option<u32>,
}

impl BoostHistory {
    pub(crate) fn wants_full_length(&self) -> bool {
        self.boost_seen || self.tests_since_full.is_none_or(|count| count >= SHORT_TESTS_IN_A_ROW)
    }

    pub(crate) fn note(&mut self, result: &CapacityResult, trusted: bool) {
        if result.parameters.fixed_bps.is_some() {
            return;
        }
        self.boost_seen |= trusted && result.modes.len() > 1;
        let was_full = !result.stopped_early && result.parameters.duration_ms >= FULL_LENGTH_MS;
        self.tests_since_full = if was_full {
            Some(0)
        } else {
            self.tests_since_full.map(|count| count.saturating_add(1))
        };
    }
}
