//! One line's slots in one group, as they are gathered. A change of tier puts a line in two groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::column::Column;
use crate::figures::Figures;
use crate::hours::PlannedHours;
use crate::observation::Observation;
use crate::week::Week;
use crate::weights::{Lengths, Stratum};

/// How many of a stratum's latest gaps a new one is compared with.
const GAPS_COMPARED: usize = 8;

pub(crate) struct Part {
    figures: Arc<Figures>,
    /// One for each of the figures' quantities.
    columns: Vec<Column>,
    /// The slots without a main result, and how many there are of each. They wait for `best`.
    gaps: BTreeMap<Stratum, Vec<(Observation, u32)>>,
    /// The highest main result.
    best: Option<f64>,
    hours: PlannedHours,
    slots: u64,
    /// The mean of the line's weight over those slots.
    weight: f64,
    pub(crate) is_simulated: bool,
}

/// A part that has all its slots.
pub(crate) struct Finished {
    pub(crate) columns: Vec<Column>,
    pub(crate) lengths: Lengths,
    pub(crate) weight: f64,
    pub(crate) is_simulated: bool,
}

impl Part {
    pub(crate) fn new(figures: Arc<Figures>) -> Self {
        let columns = figures.quantities.iter().map(|_| Column::default()).collect();
        Self {
            figures,
            columns,
            gaps: BTreeMap::new(),
            best: None,
            hours: PlannedHours::default(),
            slots: 0,
            weight: 0.0,
            is_simulated: false,
        }
    }

    /// Adds a slot at a local time, when its line had this weight.
    pub(crate) fn add(&mut self, slot: Observation, second: i64, weight: f64) {
        self.count(&slot, second, weight);
        if let Some(result) = slot.headline.known {
            self.best = Some(self.best.map_or(result, |best| best.max(result)));
            return self.add_to_columns(&slot, 1);
        }
        let gaps = self.gaps.entry(slot.stratum).or_default();
        match gaps.iter_mut().rev().take(GAPS_COMPARED).find(|(gap, _)| *gap == slot) {
            Some((_, count)) => *count += 1,
            None => gaps.push((slot, 1)),
        }
    }

    /// Adds a slot outside the report's window to the one figure that is of all hours.
    pub(crate) fn add_around_the_clock(&mut self, slot: &Observation, second: i64, weight: f64) {
        let Some(column) = self.figures.around_the_clock else { return };
        self.count(slot, second, weight);
        if let Some(value) = self.figures.quantities[column].of(slot) {
            self.columns[column].add(value, slot.stratum, 1);
        }
    }

    fn count(&mut self, slot: &Observation, second: i64, weight: f64) {
        self.hours.add(second, slot.stratum.is_peak);
        self.slots += 1;
        self.weight += (weight - self.weight) / self.slots as f64;
    }

    /// How many values it holds. A gap takes the memory of about a dozen.
    pub(crate) fn values(&self) -> usize {
        let in_columns = self.columns.iter().map(|column| column.tallies().len());
        in_columns.chain(self.gaps.values().map(|gaps| 12 * gaps.len())).sum::<usize>()
            + self.hours.len()
    }

    /// `None` if it has no slot. `whole_week` is `week` without its window.
    pub(crate) fn finish(mut self, week: &Week, whole_week: &Week) -> Option<Finished> {
        let week = if self.figures.around_the_clock.is_some() { whole_week } else { week };
        for (mut gap, count) in std::mem::take(&mut self.gaps).into_values().flatten() {
            // A lower bound may come from cross traffic, whose bursts can exceed the line's
            // sustained rate.
            let cap = self.best.or(gap.advertised_bps).unwrap_or(f64::INFINITY);
            gap.headline.low = gap.headline.low.min(cap);
            self.add_to_columns(&gap, count);
        }
        (self.slots > 0).then(|| Finished {
            columns: self.columns,
            lengths: self.hours.into_lengths(week),
            weight: self.weight,
            is_simulated: self.is_simulated,
        })
    }

    fn add_to_columns(&mut self, slot: &Observation, count: u32) {
        for (quantity, column) in self.figures.quantities.iter().zip(&mut self.columns) {
            if let Some(value) = quantity.of(slot) {
                column.add(value, slot.stratum, count);
            }
        }
    }
}
