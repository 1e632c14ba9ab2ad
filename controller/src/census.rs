//! What became of the whole fleet's slots in the last day, counted by the time of each slot. A
//! record that comes late thus changes the count of its own hour, and no other.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_report::Counts;
use linegauge_schemas::methods::Method;

use crate::Controller;
use crate::fleet::Fleet;
use crate::metrics::Group;

const LOOKBACK: SignedDuration = SignedDuration::from_hours(24);

/// An agent that has not called for this long is silent.
pub(crate) const SILENCE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Default)]
pub(crate) struct Census {
    pub(crate) taken: Timestamp,
    pub(crate) groups: BTreeMap<Group, GroupCount>,
    /// By the hour of each line's own day.
    pub(crate) hours: [Counts; 24],
    pub(crate) has_simulated_lines: bool,
}

#[derive(Default)]
pub(crate) struct GroupCount {
    pub(crate) calling: u64,
    pub(crate) silent: u64,
    pub(crate) slots: BTreeMap<Method, Counts>,
}

impl GroupCount {
    pub(crate) fn all_slots(&self) -> Counts {
        let mut all = Counts::default();
        self.slots.values().for_each(|counts| all += *counts);
        all
    }
}

impl Controller {
    pub(crate) async fn take_census(&self, now: Timestamp) -> Result<()> {
        let (ledgers, mut fleet) = (self.ledgers(now).await?, Fleet::new(&*self.registry));
        let mut census = Census { taken: now, ..Census::default() };
        while let Some(agent) = fleet.next().await? {
            let group = census.groups.entry(self.metrics.group_of(agent.labels())).or_default();
            match agent.revoked {
                Some(_) => {}
                None if agent.is_silent(now) => group.silent += 1,
                None => group.calling += 1,
            }
            census.has_simulated_lines |= agent.labels().contains_key("simulated");
            let ledger = ledgers.of(&agent);
            for slot in ledger.outcomes(now - LOOKBACK..now).await? {
                let hour = ledger.entry(&slot).zone.clock(slot.slot).hour();
                census.hours[usize::from(hour.unsigned_abs())].add(slot.outcome);
                group.slots.entry(slot.method).or_default().add(slot.outcome);
            }
        }
        self.census.send_replace(Some(census.into()));
        Ok(())
    }
}
