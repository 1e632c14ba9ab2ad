//! The sequential probability ratio test of RFC 8337 section 7.2.

use serde::{Deserialize, Serialize};

use super::Verdict;

/// The alternative hypothesis has this many times the target's marks.
const ALTERNATIVE_FACTOR: f64 = 4.0;

/// Below this the alternative would be close to losing everything, and one packet would decide.
const MIN_RUN_LENGTH: u64 = 8;

/// Packets, and how many of them were lost or marked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Count {
    /// Packets.
    pub packets: u64,
    /// Those that were lost, CE-marked, or reordered beyond the tolerance.
    pub marks: u64,
}

impl std::ops::AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.packets = self.packets.saturating_add(other.packets);
        self.marks = self.marks.saturating_add(other.marks);
    }
}

/// Decides between one mark in a run length and four, with as few packets as it can.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct SequentialTest {
    run_length: u64,
    /// `s`: the marks that each packet allows.
    slope: f64,
    /// `h1`.
    accept_clean: f64,
    /// The acceptance bound after the first mark: Wald's strict one. His usual boundaries are
    /// approximate, and with `h1` throughout a bad line passes 5.08% of the time when `beta` is 5%.
    accept_marked: f64,
    /// `h2`.
    reject: f64,
}

impl SequentialTest {
    /// A test that wrongly fails with a chance of `alpha`, and wrongly passes with `beta`.
    pub fn new(run_length: u64, alpha: f64, beta: f64) -> Self {
        let run_length = run_length.max(MIN_RUN_LENGTH);
        let good = 1.0 / run_length as f64;
        let each_clean = (-good).ln_1p() - (-ALTERNATIVE_FACTOR * good).ln_1p();
        let k = ALTERNATIVE_FACTOR.ln() + each_clean;
        Self {
            run_length,
            slope: each_clean / k,
            accept_clean: ((1.0 - alpha) / beta).ln() / k,
            accept_marked: (1.0 / beta).ln() / k,
            reject: ((1.0 - beta) / alpha).ln() / k,
        }
    }

    /// The run length under test.
    pub fn run_length(&self) -> u64 {
        self.run_length
    }

    /// What the packets so far show. Inconclusive means that more are needed.
    pub fn judge(&self, count: Count) -> Verdict {
        let excess = count.marks as f64 - self.slope * count.packets as f64;
        let accept = if count.marks == 0 { self.accept_clean } else { self.accept_marked };
        if excess >= self.reject {
            Verdict::Fail
        } else if excess <= -accept {
            Verdict::Pass
        } else {
            Verdict::Inconclusive
        }
    }

    /// The fewest packets that can pass.
    pub fn clean_packets(&self) -> u64 {
        (self.accept_clean / self.slope).ceil() as u64
    }
}
