//! One line's ledger as whole records, a page at a time.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::record::{Outcome, Reason, Record};

use super::line::Ledger;

/// About how many slots are in memory at once.
const PAGE_SLOTS: usize = 4000;

/// Which entries a reader gets.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum View {
    /// Everything that is stored, with its standing flagged.
    Whole,
    /// The same, without the records that were not owed.
    Planned,
    /// One entry for each slot that was owed, as reports count them.
    Owed,
}

pub(crate) struct Pages<'a> {
    ledger: &'a Ledger<'a>,
    query: &'a LedgerQuery,
    view: View,
    left: Range<Timestamp>,
}

impl Pages<'_> {
    /// The next entries that the query asks for, in the order in which they were due.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Record>>> {
        let Self { ledger, query, view, left } = self;
        if left.is_empty() {
            return Ok(None);
        }
        let stores = &ledger.all.stores;
        let agent = &ledger.agent.identity.name;
        let stretch = left.start..ledger.end_of_stretch(left, PAGE_SLOTS);
        let (mut entries, end) = stores.records.page(agent, stretch).await?;
        let slots = std::mem::replace(&mut left.start, end)..end;
        entries.iter_mut().for_each(|record| ledger.flag(record));
        entries.extend(ledger.stand_ins(&entries, &slots, *view));
        match view {
            View::Whole => entries.extend(stores.registry.not_owed(agent, slots).await?),
            View::Planned => entries.retain(|record| record.not_owed.is_none()),
            View::Owed => entries.retain(|record| record.not_owed.is_none() && !record.superseded),
        }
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

impl Ledger<'_> {
    pub(crate) fn pages<'a>(&'a self, query: &'a LedgerQuery, view: View) -> Pages<'a> {
        let from = query.from.unwrap_or(Timestamp::MIN).max(self.all.kept_since);
        Pages { ledger: self, query, view, left: from..query.to.unwrap_or(Timestamp::MAX) }
    }

    /// An entry for each slot that has none in the view. A slot is owed from its planned start,
    /// even while its test is still running.
    fn stand_ins(&self, arrived: &[Record], slots: &Range<Timestamp>, view: View) -> Vec<Record> {
        let agent = &self.agent.identity;
        let now = self.all.now;
        let planned = arrived.iter().filter(|record| record.not_owed.is_none());
        let arrived: HashMap<_, _> = planned.map(|record| (&record.id, record)).collect();
        let owed = self.assignments.iter().flat_map(|assignment| {
            let due = assignment
                .slots(agent, slots.start, slots.end.min(now))
                .filter(|slot| slot.round.planned <= now);
            due.map(|slot| assignment.record(&agent.name, &slot, Outcome::Unreported, None))
        });
        let stand_in = |mut slot: Record| match arrived.get(&slot.id) {
            None => Some(slot),
            Some(record) if record.superseded && view == View::Owed => {
                slot.outcome = Outcome::Missed;
                slot.reason = Some(Reason::PlanLate);
                Some(slot)
            }
            Some(_) => None,
        };
        owed.filter_map(stand_in).collect()
    }

    fn place_in_round(&self, record: &Record) -> Option<usize> {
        let name = record.schedule.as_ref()?;
        let schedule =
            self.of_its_revision(record).find_map(|each| each.plan.schedules.get(name))?;
        schedule.run.iter().position(|task| *task == record.task)
    }
}
