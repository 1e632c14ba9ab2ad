//! What became of the whole fleet's slots in the last day, counted by the time of each slot. A
//! record that comes late thus changes the count of its own hour, and no other.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_report::{Counts, Line, Timeline};
use serde::{Deserialize, Serialize};

use super::line::Ledger;
use super::{Digest, Ledgers};
use crate::fleet::{AgentCursor, Group, Groups};
use crate::storage::setting;

const LOOKBACK: SignedDuration = SignedDuration::from_hours(24);

/// It is kept in the registry, for every controller to show.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Coverage {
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

impl Coverage {
    fn group(&mut self, group: Group) -> &mut GroupCount {
        let found = self.groups.binary_search_by(|(each, _)| each.cmp(&group));
        let position =
            found.inspect_err(|place| self.groups.insert(*place, (group, GroupCount::default())));
        &mut self.groups[position.unwrap_or_else(|place| place)].1
    }

    fn merge(mut self, other: Self) -> Self {
        self.has_simulated_lines |= other.has_simulated_lines;
        self.hours.iter_mut().zip(other.hours).for_each(|(own, other)| *own += other);
        for (group, other) in other.groups {
            let own = self.group(group);
            own.calling += other.calling;
            own.silent += other.silent;
            other
                .slots
                .into_iter()
                .for_each(|(method, counts)| *own.slots.entry(method).or_default() += counts);
        }
        self
    }
}

/// One worker's lines.
struct Share {
    coverage: Coverage,
    groups: Arc<Groups>,
}

impl Digest for Share {
    fn add(&mut self, ledger: &Ledger<'_>, stretch: Timeline) -> Result<()> {
        let mut hours = self.coverage.hours;
        let count = self.coverage.group(self.groups.of(ledger.agent.labels()));
        for (task, outcomes) in stretch.tasks() {
            let zone = ledger.entry(&task).zone;
            let counts = count.slots.entry(task.method.label().to_owned()).or_default();
            for (slot, outcome) in outcomes {
                hours[usize::from(zone.clock(slot).hour().unsigned_abs())].add(outcome);
                counts.add(outcome);
            }
        }
        self.coverage.hours = hours;
        Ok(())
    }

    fn end_line(&mut self, ledger: &Ledger<'_>) -> Result<()> {
        let agent = ledger.agent;
        let is_silent = agent.is_silent(self.coverage.taken);
        self.coverage.has_simulated_lines |= agent.labels().contains_key("simulated");
        let count = self.coverage.group(self.groups.of(agent.labels()));
        count.silent += u64::from(is_silent);
        count.calling += u64::from(!is_silent && agent.revoked.is_none());
        Ok(())
    }
}

impl Ledgers {
    /// Counts the last day's slots, and stores the counts.
    pub(crate) async fn count_coverage(&self, groups: Arc<Groups>, now: Timestamp) -> Result<()> {
        let registry = &self.stores.registry;
        let empty = || Coverage { taken: now, ..Coverage::default() };
        let begin = || Share { coverage: empty(), groups: groups.clone() };
        let shares = self.scan(AgentCursor::new(registry), now - LOOKBACK..now, now, begin).await?;
        let coverage =
            shares.into_iter().map(|share| share.coverage).fold(empty(), Coverage::merge);
        registry.put_uncached_setting(setting::COVERAGE, serde_json::to_string(&coverage)?).await
    }

    /// The latest counts, if there are any that this release can read.
    pub(crate) async fn coverage(&self) -> Result<Option<Coverage>> {
        let json = self.stores.registry.setting(setting::COVERAGE).await?;
        Ok(json.and_then(|json| serde_json::from_str(&json).ok()))
    }
}
