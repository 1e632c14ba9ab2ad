//! Importing a roster.
//!
//! The roster says what was true of a line, and may say so late. Reports go by it. Labels decide what
//! an agent owes, so they follow the roster from the time of the import on, and never backwards.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::roster::{self, Known};
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterHistory, RosterImported, RosterQuery};
use linegauge_schemas::plan::Problems;

use crate::fleet::Fleet;
use crate::{Controller, find_zone};

const PAGE: u32 = 2000;

impl Controller {
    /// Stores all of a file's rows, or says why it stored none.
    pub(crate) async fn import_roster(
        &self,
        file: impl AsRef<[u8]> + Send + 'static,
        options: RosterQuery,
        now: Timestamp,
    ) -> Result<Result<RosterImported, Problems>> {
        let (replace, dry_run) = (options.replace, options.dry_run);
        let read = move || roster::read(file.as_ref(), &options, &find_zone);
        let roster = match tokio::task::spawn_blocking(read).await? {
            Ok(roster) => roster,
            Err(problems) => return Ok(Err(problems)),
        };
        let agents: BTreeSet<_> = roster.rows.iter().map(|row| &row.agent).collect();
        // It starts again if another import has changed one of these agents meanwhile.
        loop {
            let fleet = self.known_lines().await?;
            let changes = match roster::changes(&roster, &fleet, replace, &find_zone, now) {
                Ok(changes) => changes,
                Err(problems) => return Ok(Err(problems)),
            };
            let has_joined =
                |agent: &Name| fleet.get(agent).is_some_and(|known| known.labels.is_some());
            let imported = RosterImported {
                columns: roster.columns.clone(),
                rows: roster.rows.len(),
                agents: agents.len(),
                changed: changes.len(),
                not_joined: agents
                    .iter()
                    .copied()
                    .filter(|agent| !has_joined(agent))
                    .cloned()
                    .collect(),
            };
            let with_past = |after: RosterHistory| {
                (
                    fleet.get(&after.agent).map(|known| known.facts.clone()).unwrap_or_default(),
                    after,
                )
            };
            if dry_run {
                return Ok(Ok(imported));
            }
            if self.registry.put_roster(changes.into_iter().map(with_past).collect()).await? {
                self.follow_roster(now).await?;
                return Ok(Ok(imported));
            }
        }
    }

    /// Gives agents the labels that have come into effect.
    pub(crate) async fn follow_roster(&self, now: Timestamp) -> Result<()> {
        while self.registry.follow_roster(now, PAGE).await? > 0 {}
        Ok(())
    }

    /// Every history, by agent.
    pub(crate) async fn whole_roster(&self) -> Result<Vec<RosterHistory>> {
        let mut all = Vec::<RosterHistory>::new();
        loop {
            let page = self.registry.roster(all.last().map(|last| &last.agent), PAGE).await?;
            if page.is_empty() {
                return Ok(all);
            }
            all.extend(page);
        }
    }

    async fn known_lines(&self) -> Result<BTreeMap<Name, Known>> {
        let histories = self.whole_roster().await?.into_iter();
        let mut lines: BTreeMap<_, _> =
            histories.map(|each| (each.agent, Known { labels: None, facts: each.facts })).collect();
        let mut fleet = Fleet::new(&self.registry);
        while let Some(agent) = fleet.next().await? {
            let labels = agent.labels().clone();
            lines.entry(agent.identity.name).or_default().labels = Some(labels);
        }
        Ok(lines)
    }
}
