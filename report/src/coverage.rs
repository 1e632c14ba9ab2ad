//! Coverage: the planned slots, counted by outcome.

use std::collections::BTreeMap;

use linegauge_schemas::record::Outcome;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::brief::Brief;

/// The slots of one group and task.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Coverage {
    /// All of them.
    pub slots: Counts,
    /// Those of each hour of the local day, from midnight.
    pub hours: [Counts; 24],
    /// How often each reason was given.
    pub reasons: BTreeMap<String, u64>,
    /// Records of a revision that had been replaced. They are in no count above, and in no figure.
    #[serde(default)]
    pub superseded: u64,
}

impl Coverage {
    pub(crate) fn add(&mut self, brief: &Brief, hour: u8) {
        self.slots.add(brief.outcome);
        self.hours[usize::from(hour)].add(brief.outcome);
        if let Some(reason) = &brief.reason {
            *self.reasons.entry(reason.as_str().to_owned()).or_default() += 1;
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.superseded += other.superseded;
        self.slots += other.slots;
        self.hours.iter_mut().zip(other.hours).for_each(|(own, other)| *own += other);
        other
            .reasons
            .into_iter()
            .for_each(|(reason, count)| *self.reasons.entry(reason).or_default() += count);
    }
}

/// Slots by outcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[expect(missing_docs, reason = "each field is the outcome of its name")]
pub struct Counts {
    pub measured: u64,
    pub inconclusive: u64,
    pub failed: u64,
    pub skipped: u64,
    pub missed: u64,
    pub unreported: u64,
}

impl Counts {
    /// Counts one more slot.
    pub fn add(&mut self, outcome: Outcome) {
        *match outcome {
            Outcome::Measured => &mut self.measured,
            Outcome::Inconclusive => &mut self.inconclusive,
            Outcome::Failed => &mut self.failed,
            Outcome::Skipped => &mut self.skipped,
            Outcome::Missed => &mut self.missed,
            Outcome::Unreported => &mut self.unreported,
        } += 1;
    }

    /// Every outcome with its count.
    pub fn each(&self) -> [(Outcome, u64); 6] {
        [
            (Outcome::Measured, self.measured),
            (Outcome::Inconclusive, self.inconclusive),
            (Outcome::Failed, self.failed),
            (Outcome::Skipped, self.skipped),
            (Outcome::Missed, self.missed),
            (Outcome::Unreported, self.unreported),
        ]
    }

    /// How many were planned.
    pub fn planned(&self) -> u64 {
        self.each().iter().map(|(_, count)| count).sum()
    }

    /// The share that was measured, if any were planned.
    pub fn measured_ratio(&self) -> Option<f64> {
        (self.planned() > 0).then(|| self.measured as f64 / self.planned() as f64)
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.measured += other.measured;
        self.inconclusive += other.inconclusive;
        self.failed += other.failed;
        self.skipped += other.skipped;
        self.missed += other.missed;
        self.unreported += other.unreported;
    }
}

/// Such as `40 measured, 2 skipped`.
impl std::fmt::Display for Counts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let present = self.each().into_iter().filter(|(_, count)| *count > 0);
        let words: Vec<_> = present.map(|(outcome, count)| format!("{count} {outcome}")).collect();
        f.write_str(&words.join(", "))
    }
}
