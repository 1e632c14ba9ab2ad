//! What was true of a line at each time: its labels, with the roster laid over them.

use jiff::Timestamp;
use linegauge_report::may_meet;
use linegauge_report::roster::overlay;
use linegauge_schemas::api::LabelFilter;
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::{Labels, ZONE_LABEL};

use super::zones::find_zone;
use crate::storage::Agent;

/// The periods between changes, in order. The first reaches back for ever.
pub(crate) struct LabelHistory(Vec<Period>);

pub(crate) struct Period {
    since: Timestamp,
    pub(crate) labels: Labels,
    pub(crate) zone: Option<Zone>,
}

impl LabelHistory {
    pub(crate) fn of(agent: &Agent) -> Self {
        let relabellings = agent.label_history.iter().map(|(since, _)| *since);
        let mut changes: Vec<_> =
            relabellings.chain(agent.roster.iter().filter_map(|fact| fact.from)).collect();
        changes.sort();
        changes.dedup();
        let period = |since| {
            let earlier = agent.label_history.partition_point(|(time, _)| *time <= since);
            let mut labels = agent.label_history[earlier.saturating_sub(1)].1.clone();
            overlay(&mut labels, &agent.roster, since);
            Period { since, zone: labels.get(ZONE_LABEL).and_then(|name| find_zone(name)), labels }
        };
        Self(changes.into_iter().map(period).collect())
    }

    pub(crate) fn may_meet(&self, filters: &[LabelFilter]) -> bool {
        self.0.iter().any(|period| filters.iter().all(|filter| may_meet(&period.labels, filter)))
    }

    /// Every set of labels that the line has had or will have.
    pub(crate) fn labels(&self) -> impl Iterator<Item = &Labels> {
        self.0.iter().map(|period| &period.labels)
    }

    pub(crate) fn next_change(&self, after: Timestamp) -> Option<Timestamp> {
        self.0.iter().skip(1).map(|period| period.since).find(|since| *since > after)
    }

    pub(crate) fn at(&self, time: Timestamp) -> &Period {
        &self.0[self.0.partition_point(|period| period.since <= time).saturating_sub(1)]
    }
}
