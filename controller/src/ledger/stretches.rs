//! Cutting a line's past into stretches of about so many slots, without counting them.

use std::ops::Range;

use jiff::Timestamp;

use super::line::Ledger;

impl Ledger<'_> {
    /// About how many slots have been owed in a period.
    pub(super) fn estimate(&self, period: &Range<Timestamp>) -> usize {
        let slots =
            |(seconds, pace): (Range<i64>, f64)| (seconds.end - seconds.start) as f64 * pace;
        self.loads(period).map(slots).sum::<f64>() as usize
    }

    /// Where the first stretch of a period ends, if it is to have about this many slots.
    pub(super) fn end_of_stretch(&self, period: &Range<Timestamp>, slots: usize) -> Timestamp {
        let mut changes: Vec<_> = (self.loads(period))
            .flat_map(|(seconds, pace)| [(seconds.start, pace), (seconds.end, -pace)])
            .collect();
        changes.sort_by_key(|(second, _)| *second);
        let mut room = slots as f64;
        let mut pace = 0.0;
        let mut reached = 0;
        for (second, change) in changes {
            let owed = pace * (second - reached) as f64;
            if owed > room {
                let end = reached + ((room / pace) as i64).max(1);
                return Timestamp::from_second(end).unwrap_or(period.end).min(period.end);
            }
            room -= owed;
            pace += change;
            reached = second;
        }
        period.end
    }

    /// The seconds for which each assignment has been in force in a period, and its pace.
    fn loads(&self, period: &Range<Timestamp>) -> impl Iterator<Item = (Range<i64>, f64)> {
        let end = period.end.min(self.all.now);
        self.assignments.iter().filter_map(move |each| {
            let until = each.until.map_or(end, |until| until.min(end));
            let seconds = each.since.max(period.start).as_second()..until.as_second();
            let is_scheduled = each.plan.schedules.values().any(|each| each.trigger().is_none());
            (is_scheduled && !seconds.is_empty())
                .then(|| (seconds, self.all.paces.of(each, &self.all.plans)))
        })
    }
}
