//! Coverage: the planned slots, counted by outcome.

use std::collections::BTreeMap;

use linegauge_schemas::limits::OTHER;
use linegauge_schemas::record::{Outcome, Reason};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::brief::Brief;

/// How many reasons that this release does not know are counted under their own names.
const MAX_UNKNOWN_REASONS: usize = 16;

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
            self.add_reason(reason.as_str(), 1);
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.superseded += other.superseded;
        self.slots += other.slots;
        self.hours.iter_mut().zip(other.hours).for_each(|(own, other)| *own += other);
        other.reasons.iter().for_each(|(reason, count)| self.add_reason(reason, *count));
    }

    /// Keeps the unknown words that sort first, and counts the rest as `other`. Those of a whole
    /// are also first in each of its parts, so the counts do not depend on the order of merging.
    fn add_reason(&mut self, reason: &str, count: u64) {
        if let Some(total) = self.reasons.get_mut(reason) {
            *total += count;
            return;
        }
        self.reasons.insert(reason.to_owned(), count);
        let is_unknown =
            |word: &&String| *word != OTHER && matches!(word.parse(), Ok(Reason::Other(_)));
        let surplus = self.reasons.keys().filter(is_unknown).nth(MAX_UNKNOWN_REASONS).cloned();
        if let Some(count) = surplus.and_then(|word| self.reasons.remove(&word)) {
            *self.reasons.entry(OTHER.to_owned()).or_default() += count;
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_reasons_are_bounded_alike_in_any_order() {
        let line = |line: u32| {
            let mut coverage = Coverage::default();
            coverage.add_reason("window-closed", 1);
            (0..100)
                .for_each(|step| coverage.add_reason(&format!("r{:03}", step * line % 1000), 1));
            coverage
        };
        let merged = |lines: [u32; 3]| {
            let mut all = Coverage::default();
            lines.into_iter().for_each(|each| all.merge(line(each)));
            all.reasons
        };
        let reasons = merged([1, 3, 5]);
        assert_eq!(reasons, merged([5, 3, 1]));
        assert_eq!(reasons.len(), 18);
        // Of 0 to 15, the lines have 16, 6 and 4.
        assert_eq!(["r015", "other", "window-closed"].map(|word| reasons[word]), [3, 300 - 26, 3]);
    }
}
