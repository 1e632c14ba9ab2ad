//! One line's ledger, read a page at a time or as a timeline.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::{Entry, Line, Timeline};
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::calendar::{Assignment, Slot, Zone};
use linegauge_schemas::record::{Outcome, Record};

use super::slot_cache::SlotCache;
use crate::fleet::LabelHistory;
use crate::plans::Catalogue;
use crate::storage::{Agent, RecordStore};

/// How many rounds of one schedule are in memory at once.
const PAGE_ROUNDS: usize = 2000;

/// The fleet's ledgers as they stand at one time.
#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(super) store: Arc<dyn RecordStore>,
    pub(super) plans: Arc<Catalogue>,
    /// Slots before this have been removed for their age, and are not `unreported`.
    pub(super) kept_since: Timestamp,
    pub(super) now: Timestamp,
}

/// One agent's ledger.
pub(crate) struct Ledger<'a> {
    all: &'a Snapshot,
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

/// A ledger's entries, a stretch at a time.
pub(crate) struct Pages<'a> {
    ledger: &'a Ledger<'a>,
    query: &'a LedgerQuery,
    left: Range<Timestamp>,
}

impl Pages<'_> {
    /// The next entries that the query asks for, in the order in which they were due.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Record>>> {
        let Self { ledger, query, left } = self;
        if left.is_empty() {
            return Ok(None);
        }
        let (mut entries, end) = ledger
            .all
            .store
            .page(&ledger.agent.identity.name, left.start..ledger.end_of_page(left))
            .await?;
        entries.iter_mut().for_each(|record| record.superseded = !ledger.was_bound_by(record));
        entries.extend(ledger.unreported(&entries, std::mem::replace(&mut left.start, end)..end));
        entries.retain(|record| {
            query.outcome.is_none_or(|outcome| outcome == record.outcome)
                && query.scheduled.is_none_or(|scheduled| scheduled == record.trigger.is_none())
                && (query.plan.is_none() || query.plan == record.plan)
        });
        entries.sort_by_cached_key(|record| {
            (
                record.slot,
                record.plan.clone(),
                record.schedule.clone(),
                ledger.place_in_round(record),
                record.task.clone(),
            )
        });
        Ok(Some(entries))
    }

    pub(crate) async fn all(mut self) -> Result<Vec<Record>> {
        let mut all = Vec::new();
        while let Some(entries) = self.next().await? {
            all.extend(entries);
        }
        Ok(all)
    }
}

impl Line for Ledger<'_> {
    fn entry<'a>(&'a self, record: &'a Record) -> Entry<'a> {
        static UTC: LazyLock<Zone> = LazyLock::new(Zone::utc);
        let then = self.label_history().at(record.slot);
        let assignments = || self.of_its_revision(record);
        let assignment = assignments()
            .filter(|each| each.since <= record.slot)
            .last()
            .or_else(|| assignments().next());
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
    pub(crate) fn pages<'a>(&'a self, query: &'a LedgerQuery) -> Pages<'a> {
        let from = query.from.unwrap_or(Timestamp::MIN).max(self.all.kept_since);
        Pages { ledger: self, query, left: from..query.to.unwrap_or(Timestamp::MAX) }
    }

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

    fn label_history(&self) -> &LabelHistory {
        self.label_history.get_or_init(|| LabelHistory::of(self.agent))
    }

    fn end_of_page(&self, left: &Range<Timestamp>) -> Timestamp {
        let end = left.end.min(self.all.now);
        let ends = self.assignments.iter().flat_map(|each| {
            each.plan.schedules.keys().filter_map(move |name| {
                each.firings(name, left.start).take_while(|slot| *slot < end).nth(PAGE_ROUNDS)
            })
        });
        ends.min().unwrap_or(left.end)
    }

    /// A slot is owed from its planned start, even while its test is still running.
    fn unreported(&self, arrived: &[Record], slots: Range<Timestamp>) -> Vec<Record> {
        let agent = &self.agent.identity;
        let now = self.all.now;
        let arrived: HashSet<_> = arrived.iter().map(|record| &record.id).collect();
        let owed = self.assignments.iter().flat_map(|assignment| {
            let due = assignment
                .slots(agent, slots.start, slots.end.min(now))
                .filter(|slot| slot.round.planned <= now);
            due.map(|slot| assignment.record(&agent.name, &slot, Outcome::Unreported, None))
        });
        owed.filter(|record| !arrived.contains(&record.id)).collect()
    }

    fn was_bound_by(&self, record: &Record) -> bool {
        // An event's slot is its time rounded down to the second.
        self.of_its_revision(record).any(|each| {
            each.since.as_second() <= record.slot.as_second()
                && each.until.is_none_or(|until| record.slot < until)
        })
    }

    fn place_in_round(&self, record: &Record) -> Option<usize> {
        let name = record.schedule.as_ref()?;
        let schedule =
            self.of_its_revision(record).find_map(|each| each.plan.schedules.get(name))?;
        schedule.run.iter().position(|task| *task == record.task)
    }

    fn of_its_revision(&self, record: &Record) -> impl Iterator<Item = &Assignment> {
        self.assignments.iter().filter(|each| {
            Some(&each.plan.name) == record.plan.as_ref() && Some(each.revision) == record.revision
        })
    }
}
