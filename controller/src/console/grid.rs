//! A week of slots, by day and hour.

use std::collections::BTreeMap;

use jiff::civil::{Date, DateTime};
use jiff::{SignedDuration, Timestamp, ToSpan};
use linegauge_report::Counts;
use linegauge_schemas::record::{Outcome, Record};

/// How many days an agent's page shows.
pub(super) const DAYS: i64 = 7;

/// The hours of the days shown.
pub(super) struct Grid {
    first_day: Date,
    cells: BTreeMap<(Date, i8), Cell>,
}

pub(super) struct Cell {
    pub(super) counts: Counts,
    /// The nominal times of its slots.
    pub(super) from: Timestamp,
    pub(super) to: Timestamp,
}

impl Cell {
    /// The commonest outcome that is not a result, if there is any, so that no gap is hidden.
    pub(super) fn outcome(&self) -> Outcome {
        let gaps = self
            .counts
            .each()
            .into_iter()
            .filter(|(outcome, count)| *outcome != Outcome::Measured && *count > 0);
        gaps.max_by_key(|(_, count)| *count).map_or(Outcome::Measured, |(outcome, _)| outcome)
    }

    /// Whether it has results too.
    pub(super) fn is_mixed(&self) -> bool {
        (1..self.counts.planned()).contains(&self.counts.measured)
    }
}

impl Grid {
    pub(super) fn new(first_day: Date) -> Self {
        Self { first_day, cells: BTreeMap::new() }
    }

    /// Takes the records in order of time.
    pub(super) fn add(&mut self, record: &Record, clock: DateTime) {
        let empty = Cell { counts: Counts::default(), from: record.slot, to: record.slot };
        let cell = self.cells.entry((clock.date(), clock.hour())).or_insert(empty);
        cell.counts.add(record.outcome);
        cell.to = record.slot + SignedDuration::from_secs(1);
    }

    pub(super) fn rows(&self) -> Vec<(Date, Vec<Option<&Cell>>)> {
        let days = self.first_day.series(1.day()).take(DAYS as usize);
        days.map(|day| (day, (0..24).map(|hour| self.cells.get(&(day, hour))).collect())).collect()
    }
}
