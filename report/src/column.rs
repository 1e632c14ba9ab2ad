//! One quantity over one line's slots. Equal values are held once, so a line that probes every few
//! seconds takes memory for what it found, and not for how often.

use std::cmp::Ordering;

use crate::value::Value;
use crate::weights::Stratum;

/// A shorter column is not worth sorting.
const LEAST_TO_MERGE: usize = 16_384;

#[derive(Default)]
pub(crate) struct Column {
    tallies: Vec<Tally>,
    /// How many tallies were left when equal ones were last merged.
    merged: usize,
}

/// The slots of one stratum that have one value.
#[derive(Clone, Copy)]
pub(crate) struct Tally {
    pub(crate) low: f64,
    pub(crate) high: f64,
    pub(crate) slots: u32,
    pub(crate) stratum: Stratum,
    is_known: bool,
}

impl Tally {
    pub(crate) fn known(&self) -> Option<f64> {
        self.is_known.then_some(self.low)
    }

    fn order(&self, other: &Self) -> Ordering {
        (self.low.total_cmp(&other.low))
            .then(self.high.total_cmp(&other.high))
            .then((self.stratum, self.is_known).cmp(&(other.stratum, other.is_known)))
    }
}

impl Column {
    pub(crate) fn add(&mut self, value: Value, stratum: Stratum, slots: u32) {
        let Value { known, low, high } = value;
        self.tallies.push(Tally { low, high, slots, stratum, is_known: known.is_some() });
        if self.tallies.len() >= LEAST_TO_MERGE.max(self.merged + self.merged / 2) {
            self.merge_equal();
        }
    }

    pub(crate) fn tallies(&self) -> &[Tally] {
        &self.tallies
    }

    fn merge_equal(&mut self) {
        self.tallies.sort_unstable_by(Tally::order);
        self.tallies.dedup_by(|later, earlier| {
            let sum = earlier.slots.checked_add(later.slots);
            let sum = sum.filter(|_| later.order(earlier).is_eq());
            sum.inspect(|sum| earlier.slots = *sum).is_some()
        });
        self.merged = self.tallies.len();
    }
}

#[test]
fn a_column_of_few_values_stays_short_and_loses_no_slot() {
    let mut column = Column::default();
    let stratum = Stratum { hour: 0, is_weekend: false, is_peak: false };
    for slot in 0..100_000 {
        column.add(Value::exactly(f64::from(slot % 10)), stratum, 1);
    }
    assert!(column.tallies().len() < LEAST_TO_MERGE);
    let sevens = column.tallies().iter().filter(|tally| tally.known() == Some(7.0));
    assert_eq!(sevens.map(|tally| tally.slots).sum::<u32>(), 10_000);
}
