//! One line's ledger: the plans that bound it, and its labels over time.

use std::sync::{Arc, LazyLock, OnceLock};

use jiff::Timestamp;
use linegauge_report::roster::has_left;
use linegauge_report::{Entry, Line};
use linegauge_schemas::calendar::{Assignment, Zone};
use linegauge_schemas::record::Record;

use super::paces::Paces;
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

    fn has_left(&self, time: Timestamp) -> bool {
        has_left(&self.agent.roster, time)
    }
}

impl Ledger<'_> {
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
