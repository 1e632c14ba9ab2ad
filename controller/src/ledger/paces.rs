//! About how fast each revision of a plan makes slots.

use std::collections::HashMap;
use std::sync::Mutex;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;

use crate::plans::Catalogue;
use crate::threads::lock;

/// A schedule's pace is taken from this many firings, or from as many as it has in this time.
const SAMPLE_FIRINGS: usize = 1000;
const SAMPLE_TIME: SignedDuration = SignedDuration::from_hours(31 * 24);

/// The slots a second of each plan's revisions.
#[derive(Default)]
pub(super) struct Paces(Mutex<HashMap<(Name, u32), f64>>);

impl Paces {
    pub(super) fn of(&self, assignment: &Assignment, plans: &Catalogue) -> f64 {
        let key = (assignment.plan.name.clone(), assignment.revision);
        *lock(&self.0).entry(key).or_insert_with_key(|(plan, number)| {
            pace(&plans.revision(plan, *number).for_anyone(Timestamp::MAX))
        })
    }
}

fn pace(endless: &Assignment) -> f64 {
    let of_schedule = |name| {
        let mut firings = endless.firings(name, endless.since);
        let Some(first) = firings.next() else { return 0.0 };
        let times = firings.map(|slot| slot.duration_since(first));
        let sample: Vec<_> =
            times.take_while(|time| *time < SAMPLE_TIME).take(SAMPLE_FIRINGS).collect();
        let time = sample.get(SAMPLE_FIRINGS - 1).unwrap_or(&SAMPLE_TIME);
        (sample.len() + 1) as f64 / time.as_secs_f64()
    };
    let schedules = endless.plan.schedules.iter();
    schedules.map(|(name, schedule)| schedule.run.len() as f64 * of_schedule(name)).sum()
}
