//! What became of the whole fleet's slots in the last day, counted by the time of each slot. A
//! record that comes late thus changes the count of its own hour, and no other.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_report::{Counts, Line, Timeline};
use serde::{Deserialize, Serialize};

use crate::Controller;
use crate::fleet::Fleet;
use crate::ledger::Ledger;
use crate::metrics::{Group, method_label};
use crate::storage::setting;

const LOOKBACK: SignedDuration = SignedDuration::from_hours(24);

/// An agent that has not called for this long is silent.
pub(crate) const SILENCE: SignedDuration = SignedDuration::from_hours(1);

/// It is kept in the registry, for every controller to show.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Census {
    pub(crate) taken: Timestamp,
    /// In order.
    pub(crate) groups: Vec<(Group, GroupCount)>,
    /// By the hour of each line's own day.
    pub(crate) hours: [Counts; 24],
    pub(crate) has_simulated_lines: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct GroupCount {
    pub(crate) calling: u64,
    pub(crate) silent: u64,
    /// By method.
    pub(crate) slots: BTreeMap<String, Counts>,
}

impl GroupCount {
    pub(crate) fn all_slots(&self) -> Counts {
        let mut all = Counts::default();
        self.slots.values().for_each(|counts| all += *counts);
        all
    }
}

impl Census {
    fn group(&mut self, group: Group) -> &mut GroupCount {
        let found = self.groups.binary_search_by(|(each, _)| each.cmp(&group));
        let position =
            found.inspect_err(|place| self.groups.insert(*place, (group, GroupCount::default())));
        &mut self.groups[position.unwrap_or_else(|place| place)].1
    }

    fn add(&mut self, group: Group, ledger: &Ledger<'_>, timeline: &Timeline) {
        let (agent, mut hours) = (ledger.agent, self.hours);
        let is_silent = agent.is_silent(self.taken);
        self.has_simulated_lines |= agent.labels().contains_key("simulated");
        let count = self.group(group);
        count.silent += u64::from(is_silent);
        count.calling += u64::from(!is_silent && agent.revoked.is_none());
        for (task, outcomes) in timeline.tasks() {
            let (zone, counts) = (
                ledger.entry(&task).zone,
                count.slots.entry(method_label(&task.method).to_owned()).or_default(),
            );
            for (slot, outcome) in outcomes {
                hours[usize::from(zone.clock(slot).hour().unsigned_abs())].add(outcome);
                counts.add(outcome);
            }
        }
        self.hours = hours;
    }

    fn merge(mut self, other: Self) -> Self {
        self.has_simulated_lines |= other.has_simulated_lines;
        self.hours.iter_mut().zip(other.hours).for_each(|(own, other)| *own += other);
        for (group, other) in other.groups {
            let own = self.group(group);
            (own.calling, own.silent) = (own.calling + other.calling, own.silent + other.silent);
            other
                .slots
                .into_iter()
                .for_each(|(method, counts)| *own.slots.entry(method).or_default() += counts);
        }
        self
    }
}

impl Controller {
    pub(crate) async fn take_census(&self, now: Timestamp) -> Result<()> {
        let (begin, metrics) =
            (|| Census { taken: now, ..Census::default() }, self.metrics.clone());
        let add = move |census: &mut Census, ledger: &Ledger<'_>, timeline| {
            census.add(metrics.group_of(ledger.agent.labels()), ledger, &timeline)
        };
        let census = self
            .survey(Fleet::new(&self.registry), now - LOOKBACK..now, now, begin, add)
            .await?
            .into_iter()
            .fold(begin(), Census::merge);
        self.registry.put_setting(setting::CENSUS, serde_json::to_string(&census)?).await
    }

    /// The latest, once one has been taken by this release.
    pub(crate) async fn census(&self) -> Result<Option<Census>> {
        Ok(self
            .registry
            .setting(setting::CENSUS)
            .await?
            .and_then(|json| serde_json::from_str(&json).ok()))
    }
}
