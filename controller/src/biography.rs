//! What was true of a line at each time: its labels, with the roster laid over them.

use jiff::Timestamp;
use linegauge_report::may_meet;
use linegauge_report::roster::overlay;
use linegauge_schemas::api::LabelFilter;
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::{Labels, ZONE_LABEL};

use crate::find_zone;
use crate::storage::Agent;

/// The chapters in order. The first reaches back for ever.
pub(crate) struct Biography(Vec<Chapter>);

pub(crate) struct Chapter {
    since: Timestamp,
    pub(crate) labels: Labels,
    pub(crate) zone: Option<Zone>,
}

impl Biography {
    pub(crate) fn of(agent: &Agent) -> Self {
        let relabellings = agent.label_history.iter().map(|(since, _)| *since);
        let mut changes: Vec<_> =
            relabellings.chain(agent.roster.iter().filter_map(|fact| fact.from)).collect();
        changes.sort();
        changes.dedup();
        let chapter = |since| {
            let earlier = agent.label_history.partition_point(|(time, _)| *time <= since);
            let mut labels = agent.label_history[earlier.saturating_sub(1)].1.clone();
            overlay(&mut labels, &agent.roster, since);
            Chapter { since, zone: labels.get(ZONE_LABEL).and_then(|name| find_zone(name)), labels }
        };
        Self(changes.into_iter().map(chapter).collect())
    }

    pub(crate) fn may_meet(&self, filters: &[LabelFilter]) -> bool {
        self.0.iter().any(|chapter| filters.iter().all(|filter| may_meet(&chapter.labels, filter)))
    }

    pub(crate) fn next_change(&self, after: Timestamp) -> Option<Timestamp> {
        self.0.iter().skip(1).map(|chapter| chapter.since).find(|since| *since > after)
    }

    pub(crate) fn at(&self, time: Timestamp) -> &Chapter {
        &self.0[self.0.partition_point(|chapter| chapter.since <= time).saturating_sub(1)]
    }
}
