//! Whether an agent owed a record. Uploads, listings, reports and exports all ask here, so the answer
//! is the same for a record that an earlier release stored.

use jiff::Timestamp;
use linegauge_report::Standing;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::record::{Record, Trigger};

use super::line::Ledger;

impl Ledger<'_> {
    /// The standing of a record of this task at this time.
    pub(super) fn standing_at(&self, record: &Record, slot: Timestamp) -> Standing {
        let mut found = Standing::NotOwed("its plan and revision never bound the agent");
        // Tests on demand come last, and a mistake is better explained by the plan's own schedules.
        for assignment in self.of_its_revision(record).rev() {
            match standing(assignment, record, slot) {
                Standing::Owed => return Standing::Owed,
                _ if found == Standing::Superseded => {}
                other => found = other,
            }
        }
        found
    }

    /// Marks a record with its standing, whatever its agent wrote there.
    pub(crate) fn flag(&self, record: &mut Record) {
        let standing = self.standing_at(record, record.slot);
        record.superseded = standing == Standing::Superseded;
        record.not_owed = match standing {
            Standing::NotOwed(why) => Some(why.to_owned()),
            _ => None,
        };
    }
}

fn standing(assignment: &Assignment, record: &Record, slot: Timestamp) -> Standing {
    if let Some(why) = mismatch(assignment, record) {
        return Standing::NotOwed(why);
    }
    // An event's slot is its time rounded down to the second.
    if slot.as_second() < assignment.since.as_second() {
        return Standing::NotOwed("its slot is from before its revision bound the agent");
    }
    let has_ended = assignment.until.is_some_and(|until| slot >= until);
    let fires = match (&record.trigger, &record.schedule) {
        (Some(Trigger::OnDemand), _) => !has_ended,
        (None, Some(name)) => {
            let endless = Assignment { until: None, ..assignment.clone() };
            endless.firings(name, slot).next() == Some(slot)
        }
        _ => true,
    };
    match (fires, has_ended) {
        (false, _) => Standing::NotOwed("its schedule does not fire at its slot"),
        (true, true) => Standing::Superseded,
        (true, false) => Standing::Owed,
    }
}

/// Why a revision has no such test at any time, if it has none.
pub(super) fn mismatch(assignment: &Assignment, record: &Record) -> Option<&'static str> {
    let plan = &assignment.plan;
    let schedule = record.schedule.as_ref().and_then(|name| plan.schedules.get(name));
    let Some(schedule) = schedule.filter(|schedule| schedule.run.contains(&record.task)) else {
        return Some("its revision has no such schedule and task");
    };
    let task = &plan.tasks[&record.task];
    if task.method() != record.method {
        Some("its task has another method")
    // An agent that cannot read a task knows no direction for it.
    } else if record.direction.is_some() && record.direction != task.direction() {
        Some("its task has another direction")
    } else {
        (schedule.trigger() != record.trigger).then_some("its schedule has another trigger")
    }
}
