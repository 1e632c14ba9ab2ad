//! The nominal times of schedules. They are the same for every agent in a zone, so a walk over the
//! fleet works each day's out once.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;

const DAY: i64 = 86_400;
/// When it holds more times than this, it starts again.
const MAX_TIMES: usize = 1_000_000;

/// A plan, its revision, one of its schedules, and a zone.
type Key = (Name, u32, Name, String);

/// Days and times are counted from the Unix epoch.
#[derive(Default)]
pub(crate) struct SlotCache {
    days: HashMap<Key, BTreeMap<i64, Vec<i64>>>,
    times: usize,
}

impl SlotCache {
    /// The seconds at which a schedule fires, of those in a period that has ended.
    pub(crate) fn firings(
        &mut self,
        assignment: &Assignment,
        schedule: &Name,
        period: &Range<Timestamp>,
    ) -> Vec<i64> {
        let edges = [
            period.start.max(assignment.since),
            period.end.min(assignment.until.unwrap_or(period.end)),
        ];
        let [from, to] =
            edges.map(|edge| edge.as_second() + i64::from(edge.subsec_nanosecond() > 0));
        let key = (
            assignment.plan.name.clone(),
            assignment.revision,
            schedule.clone(),
            assignment.zone.name().to_owned(),
        );
        if self.times > MAX_TIMES {
            *self = Self::default();
        }
        let days = self.days.entry(key).or_default();
        let mut firings = Vec::new();
        for day in from / DAY..=to / DAY {
            let of_day = days.entry(day).or_insert_with(|| {
                let since = Timestamp::from_second(day * DAY).unwrap_or_default();
                let unbounded = Assignment { since, until: None, ..assignment.clone() };
                unbounded
                    .firings(schedule, since)
                    .map(Timestamp::as_second)
                    .take_while(|slot| slot / DAY == day)
                    .inspect(|_| self.times += 1)
                    .collect()
            });
            firings.extend(of_day.iter().filter(|slot| (from..to).contains(slot)));
        }
        firings
    }
}
