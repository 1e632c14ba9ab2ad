//! Counting what a reader of the store gets, to show that no record is lost or doubled.

use anyhow::Result;
use linegauge_report::Timeline;
use linegauge_schemas::Name;
use linegauge_schemas::record::Outcome;

use crate::ledger::{Digest, Ledger};

/// The records of each line, and the slots that they are of.
#[derive(Default)]
pub(super) struct Count {
    pub(super) lines: Vec<(Name, [usize; 2])>,
    records: usize,
    slots: usize,
}

impl Digest for Count {
    fn add(&mut self, _: &Ledger<'_>, stretch: Timeline) -> Result<()> {
        for (_, outcomes) in stretch.tasks() {
            let arrived = outcomes.filter(|(_, outcome)| *outcome != Outcome::Unreported);
            let mut slots: Vec<_> = arrived.map(|(slot, _)| slot).collect();
            self.records += slots.len();
            slots.dedup();
            self.slots += slots.len();
        }
        Ok(())
    }

    fn end_line(&mut self, ledger: &Ledger<'_>) -> Result<()> {
        let counts = [&mut self.records, &mut self.slots].map(std::mem::take);
        self.lines.push((ledger.agent.identity.name.clone(), counts));
        Ok(())
    }
}
