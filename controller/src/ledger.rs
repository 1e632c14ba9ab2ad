//! The ledger: the records that have arrived, and an `unreported` one for each slot without.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_report::Entry;
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::calendar::{Assignment, Zone};
use linegauge_schemas::record::{Outcome, Record};

use crate::Controller;
use crate::biography::Biography;
use crate::catalogue::Plans;
use crate::storage::{Agent, RecordStore, setting};

/// How much of an agent's ledger is in memory at once.
const PAGE: SignedDuration = SignedDuration::from_hours(6);

/// The fleet's ledgers as they stand at one time.
pub(crate) struct Ledgers<'a> {
    store: &'a dyn RecordStore,
    plans: Arc<Plans>,
    /// Slots before this have been removed for their age, and are not `unreported`.
    kept_since: Timestamp,
    now: Timestamp,
}

/// One agent's ledger.
pub(crate) struct Ledger<'a> {
    store: &'a dyn RecordStore,
    agent: &'a Agent,
    biography: OnceLock<Biography>,
    assignments: Vec<Assignment>,
    kept_since: Timestamp,
    now: Timestamp,
}

impl Controller {
    pub(crate) async fn ledgers(&self, now: Timestamp) -> Result<Ledgers<'_>> {
        Ok(Ledgers {
            store: &*self.records,
            plans: self.plans().await?,
            kept_since: self.kept_since().await?,
            now,
        })
    }

    pub(crate) async fn kept_since(&self) -> Result<Timestamp> {
        Ok(self.registry.time_setting(setting::KEPT_SINCE).await?.unwrap_or(Timestamp::MIN))
    }
}

impl<'a> Ledgers<'a> {
    pub(crate) fn of(&self, agent: &'a Agent) -> Ledger<'a> {
        let Self { store, ref plans, kept_since, now } = *self;
        let mut assignments = plans.assignments(agent);
        // A demand that is newer than the plans at hand is newer than `now` too.
        let demands = agent.demands.iter().filter(|each| {
            plans.newest(&each.plan).is_some_and(|(newest, _)| each.revision <= newest)
        });
        assignments.extend(demands.map(|demanded| plans.demanded(demanded)));
        Ledger { store, agent, biography: OnceLock::new(), assignments, kept_since, now }
    }
}

/// A ledger's entries, a stretch at a time.
pub(crate) struct Pages<'a> {
    ledger: &'a Ledger<'a>,
    query: &'a LedgerQuery,
    from: Timestamp,
}

impl Pages<'_> {
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Record>>> {
        let Some(slots) = self.ledger.next_page(self.query, self.from).await? else {
            return Ok(None);
        };
        self.from = slots.end;
        self.ledger.entries(self.query, slots).await.map(Some)
    }
}

impl Ledger<'_> {
    pub(crate) fn pages<'a>(&'a self, query: &'a LedgerQuery) -> Pages<'a> {
        Pages { ledger: self, query, from: Timestamp::MIN }
    }

    /// A record with what was true of the line at its time.
    pub(crate) fn entry<'a>(&'a self, record: &'a Record) -> Entry<'a> {
        static UTC: LazyLock<Zone> = LazyLock::new(Zone::utc);
        let then = self.biography.get_or_init(|| Biography::of(self.agent)).at(record.slot);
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

    pub(crate) fn assignments(&self) -> &[Assignment] {
        &self.assignments
    }

    /// The first stretch of the query's range, from `from` on, that may hold anything.
    async fn next_page(
        &self,
        query: &LedgerQuery,
        from: Timestamp,
    ) -> Result<Option<Range<Timestamp>>> {
        let from = from.max(query.from.unwrap_or(Timestamp::MIN)).max(self.kept_since);
        let to = query.to.unwrap_or(Timestamp::MAX);
        let owed = self
            .assignments
            .iter()
            .filter_map(|assignment| assignment.slots(&self.agent.identity, from, self.now).next());
        let recorded = self.store.first_slot(self.agent.identity.name.clone(), from).await?;
        let start =
            owed.map(|slot| slot.round.slot).chain(recorded).min().filter(|start| *start < to);
        Ok(start.map(|start| start..start.checked_add(PAGE).unwrap_or(to).min(to)))
    }

    /// The entries of a stretch that the query asks for, in the order in which they were due.
    pub(crate) async fn entries(
        &self,
        query: &LedgerQuery,
        slots: Range<Timestamp>,
    ) -> Result<Vec<Record>> {
        let mut entries =
            self.store.records(self.agent.identity.name.clone(), slots.clone()).await?;
        let arrived: HashSet<String> =
            entries.iter().map(|record| record.id.as_str().to_owned()).collect();
        entries.iter_mut().for_each(|record| record.superseded = !self.was_bound_by(record));
        entries.extend(self.owed_but_for(&arrived, slots));
        entries.retain(|record| {
            query.outcome.is_none_or(|outcome| outcome == record.outcome)
                && query.scheduled.is_none_or(|scheduled| scheduled == record.trigger.is_none())
                && (query.plan.is_none() || query.plan == record.plan)
        });
        entries.sort_by_cached_key(|record| {
            (record.slot, record.plan.clone(), record.schedule.clone(), self.place_in_round(record))
        });
        Ok(entries)
    }

    /// The scheduled slots that are owed, each with its outcome and no more.
    pub(crate) async fn outcomes(&self, slots: Range<Timestamp>) -> Result<Vec<Record>> {
        let arrived = self.store.outcomes(self.agent.identity.name.clone(), slots.clone()).await?;
        let mut owed = self.owed_but_for(&HashSet::new(), slots);
        owed.retain(|slot| slot.trigger.is_none());
        for slot in &mut owed {
            slot.outcome = arrived.get(slot.id.as_str()).copied().unwrap_or(Outcome::Unreported);
        }
        Ok(owed)
    }

    /// A slot is owed from its planned start, even while its test is still running.
    fn owed_but_for(&self, arrived: &HashSet<String>, slots: Range<Timestamp>) -> Vec<Record> {
        let owed = self.assignments.iter().flat_map(|assignment| {
            let due = assignment
                .slots(
                    &self.agent.identity,
                    slots.start.max(self.kept_since),
                    slots.end.min(self.now),
                )
                .filter(|slot| slot.round.planned <= self.now);
            due.map(|slot| {
                assignment.record(&self.agent.identity.name, &slot, Outcome::Unreported, None)
            })
        });
        owed.filter(|record| !arrived.contains(record.id.as_str())).collect()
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
