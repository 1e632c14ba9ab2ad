//! The ledger: the records that have arrived, and an `unreported` one for each slot without.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::record::{Outcome, Record};

use crate::Controller;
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
    agent: &'a Identity,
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
        Ledger { store, agent: &agent.identity, assignments, kept_since, now }
    }
}

impl Ledger<'_> {
    /// The first stretch of the query's range, from `from` on, that may hold anything.
    pub(crate) async fn next_page(
        &self,
        query: &LedgerQuery,
        from: Timestamp,
    ) -> Result<Option<Range<Timestamp>>> {
        let from = from.max(query.from.unwrap_or(Timestamp::MIN)).max(self.kept_since);
        let to = query.to.unwrap_or(Timestamp::MAX);
        let owed = self
            .assignments
            .iter()
            .filter_map(|assignment| assignment.slots(self.agent, from, self.now).next());
        let recorded = self.store.first_slot(self.agent.name.clone(), from).await?;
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
        let mut entries = self.store.records(self.agent.name.clone(), slots.clone()).await?;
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

    pub(crate) async fn unreported(&self, slots: Range<Timestamp>) -> Result<Vec<Record>> {
        let arrived =
            self.store.ids(self.agent.name.clone(), slots.clone()).await?.into_iter().collect();
        Ok(self.owed_but_for(&arrived, slots))
    }

    /// A slot is owed from its planned start, even while its test is still running.
    fn owed_but_for(&self, arrived: &HashSet<String>, slots: Range<Timestamp>) -> Vec<Record> {
        let owed = self.assignments.iter().flat_map(|assignment| {
            let due = assignment
                .slots(self.agent, slots.start.max(self.kept_since), slots.end.min(self.now))
                .filter(|slot| slot.round.planned <= self.now);
            due.map(|slot| assignment.record(&self.agent.name, &slot, Outcome::Unreported, None))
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
