//! One line's ledger, and its timeline.

use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::{Entry, Line, Standing, Timeline};
use linegauge_schemas::calendar::{Assignment, Slot, Zone};
use linegauge_schemas::record::{Outcome, Record};

use super::slot_cache::SlotCache;
use super::standing::mismatch;
use super::stretches::Paces;
use crate::fleet::LabelHistory;
use crate::plans::Catalogue;
use crate::storage::{Agent, Stores};

/// The fleet's ledgers as they stand at one time.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(super) stores: Stores,
    pub(super) paces: Arc<Paces>,
    pub(super) plans: Arc<Catalogue>,
    /// Slots before this have been removed for their age, and are not `unreported`.
    pub(crate) kept_since: Timestamp,
    pub(super) now: Timestamp,
}

/// One agent's ledger.
pub(crate) struct Ledger<'a> {
    pub(super) all: &'a Snapshot,
    pub(crate) agent: &'a Agent,
    label_history: OnceLock<LabelHistory>,
    pub(crate) assignments: Vec<Assignment>,
}

impl Snapshot {
    pub(crate) fn of<'a>(&'a self, agent: &'a Agent) -> Ledger<'a> {
        let mut assignments = self.plans.assignments(agent);
        // A demand that is newer than the plans at hand is newer than `now` too.
        let demands = agent.demands.iter().filter(|each| {
            self.plans.newest(&each.plan).is_some_and(|(newest, _)| each.revision <= newest)
        });
        assignments.extend(demands.map(|demanded| self.plans.demanded(demanded)));
        Ledger { all: self, agent, label_history: OnceLock::new(), assignments }
    }
}

impl Line for Ledger<'_> {
    fn entry<'a>(&'a self, record: &'a Record) -> Entry<'a> {
        static UTC: LazyLock<Zone> = LazyLock::new(Zone::utc);
        let then = self.label_history().at(record.slot);
        let assignments = || self.of_its_revision(record);
        let assignment =
            assignments().rfind(|each| each.since <= record.slot).or_else(|| assignments().next());
        Entry {
            record,
            plan: assignment.map(|each| &*each.plan),
            labels: &then.labels,
            zone: then.zone.as_ref().or(assignment.map(|each| &each.zone)).unwrap_or(&UTC),
        }
    }

    fn next_change(&self, after: Timestamp) -> Option<Timestamp> {
        self.label_history().next_change(after)
    }
}

impl Ledger<'_> {
    /// The scheduled slots of a period, given the briefs of its records. These are the same slots
    /// as in [`pages`](Self::pages), without the cost of a record for each.
    pub(super) fn timeline(
        &self,
        briefs: &[u8],
        period: &Range<Timestamp>,
        slot_cache: &mut SlotCache,
    ) -> Result<Timeline> {
        let agent = &self.agent.identity;
        let now = self.all.now;
        let mut timeline = Timeline::unpack(&agent.name, briefs)?;
        let past = period.start..period.end.min(now);
        timeline.sift(|source| self.judge(source, &past, slot_cache));
        for assignment in &self.assignments {
            for (schedule, settings) in
                assignment.plan.schedules.iter().filter(|(_, each)| each.trigger().is_none())
            {
                let mut slots = slot_cache.firings(assignment, schedule, &past);
                let last = slots.last().and_then(|last| {
                    assignment.next_round(agent, schedule, Timestamp::from_second(*last).ok()?)
                });
                let Some(round) = last else { continue };
                // A round starts before the next one's nominal time, so only the last can be still to come.
                slots.pop_if(|_| round.planned > now);
                // Offsets are costly, and reports need only those of wide spreads.
                let offset = |slot: i64| {
                    let slot =
                        Timestamp::from_second(slot).ok().filter(|_| settings.is_widely_spread());
                    let round = slot.and_then(|slot| assignment.next_round(agent, schedule, slot));
                    round.map_or(0, |round| round.planned.as_second() - round.slot.as_second())
                };
                for task in &settings.run {
                    timeline.owe(
                        assignment.record(
                            &agent.name,
                            &Slot { schedule, task, round },
                            Outcome::Unreported,
                            None,
                        ),
                        &slots,
                        offset,
                    );
                }
            }
        }
        Ok(timeline)
    }

    /// What tells the standing of a task's slots, in rising order. Nearly all are among the firings
    /// that the cache has, so few need the calendar.
    fn judge<'a>(
        &'a self,
        source: &mut Record,
        past: &Range<Timestamp>,
        slot_cache: &mut SlotCache,
    ) -> impl FnMut(i64) -> Standing + use<'a> {
        let mut firings = Vec::new();
        let mut direction = source.direction;
        for assignment in self.of_its_revision(source) {
            if let (None, Some(schedule)) = (mismatch(assignment, source), &source.schedule) {
                firings.extend(slot_cache.firings(assignment, schedule, past));
                direction = assignment.plan.tasks[&source.task].direction();
            }
        }
        source.direction = direction;
        let source = source.clone();
        let mut firings = firings.into_iter().peekable();
        move |slot| {
            while firings.next_if(|firing| *firing < slot).is_some() {}
            match firings.peek() == Some(&slot) {
                true => Standing::Owed,
                false => {
                    self.standing_at(&source, Timestamp::from_second(slot).unwrap_or_default())
                }
            }
        }
    }

    fn label_history(&self) -> &LabelHistory {
        self.label_history.get_or_init(|| LabelHistory::of(self.agent))
    }

    pub(super) fn of_its_revision(
        &self,
        record: &Record,
    ) -> impl DoubleEndedIterator<Item = &Assignment> {
        self.assignments.iter().filter(|each| {
            Some(&each.plan.name) == record.plan.as_ref() && Some(each.revision) == record.revision
        })
    }
}
