//! The ledger: the records that have arrived, and an `unreported` one for each slot without.

use std::collections::HashSet;
use std::ops::Range;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::record::{Outcome, Record};

use crate::storage::RecordStore;

/// How much of an agent's ledger is in memory at once.
const PAGE: SignedDuration = SignedDuration::from_hours(6);

/// One agent's ledger as it stands at one time.
pub(crate) struct Ledger<'a> {
    pub(crate) store: &'a dyn RecordStore,
    pub(crate) agent: &'a Identity,
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) now: Timestamp,
}

impl Ledger<'_> {
    /// The first stretch of the query's range, from `from` on, that may hold anything.
    pub(crate) async fn next_page(
        &self,
        query: &LedgerQuery,
        from: Timestamp,
    ) -> Result<Option<Range<Timestamp>>> {
        let from = from.max(query.from.unwrap_or(Timestamp::MIN));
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
        entries.extend(self.owed_but_for(&arrived, slots));
        entries.retain(|record| {
            query.outcome.is_none_or(|outcome| outcome == record.outcome)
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
                .slots(self.agent, slots.start, slots.end.min(self.now))
                .filter(|slot| slot.round.planned <= self.now);
            due.map(|slot| assignment.record(&self.agent.name, &slot, Outcome::Unreported, None))
        });
        owed.filter(|record| !arrived.contains(record.id.as_str())).collect()
    }

    fn place_in_round(&self, record: &Record) -> Option<usize> {
        let is_its = |assignment: &&Assignment| {
            Some(&assignment.plan.name) == record.plan.as_ref()
                && Some(assignment.revision) == record.revision
        };
        let schedule =
            self.assignments.iter().find(is_its)?.plan.schedules.get(record.schedule.as_ref()?)?;
        schedule.run.iter().position(|task| *task == record.task)
    }
}
