//! One line's slots in one group, as they are gathered. A change of tier puts a line in two groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::column::Column;
use crate::figures::Figures;
use crate::observation::Observation;
use crate::weights::Stratum;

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
    pub(crate) is_simulated: bool,
}

impl Part {
    pub(crate) fn new(figures: Arc<Figures>) -> Self {
        let columns = figures.quantities.iter().map(|_| Column::default()).collect();
        Self { figures, columns, gaps: BTreeMap::new(), best: None, is_simulated: false }
    }

    pub(crate) fn add(&mut self, slot: Observation) {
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

    /// How many values it holds. A gap takes the memory of about a dozen.
    pub(crate) fn values(&self) -> usize {
        let in_columns = self.columns.iter().map(|column| column.tallies().len());
        in_columns.chain(self.gaps.values().map(|gaps| 12 * gaps.len())).sum()
    }

    /// Its columns, unless it has no slot.
    pub(crate) fn finish(mut self) -> Option<Vec<Column>> {
        let has_slots = self.best.is_some() || !self.gaps.is_empty();
        for (mut gap, count) in std::mem::take(&mut self.gaps).into_values().flatten() {
            // A lower bound may come from cross traffic, whose bursts can exceed the line's
            // sustained rate.
            let cap = self.best.or(gap.advertised_bps).unwrap_or(f64::INFINITY);
            gap.headline.low = gap.headline.low.min(cap);
            self.add_to_columns(&gap, count);
        }
        has_slots.then_some(self.columns)
    }

    fn add_to_columns(&mut self, slot: &Observation, count: u32) {
        for (quantity, column) in self.figures.quantities.iter().zip(&mut self.columns) {
            if let Some(value) = quantity.of(slot) {
                column.add(value, slot.stratum, count);
            }
        }
    }
}
