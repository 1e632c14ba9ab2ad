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

use super::Fleet;
use super::zones::find_zone;
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation};

const PAGE: u32 = 2000;

impl Fleet {
    /// Stores all of a file's rows, or says why it stored none.
    pub(crate) async fn import_roster(
        &self,
        actor: &Actor,
        file: impl AsRef<[u8]> + Send + 'static,
        options: RosterQuery,
        now: Timestamp,
    ) -> Result<RosterImported> {
        let RosterQuery { replace, dry_run, .. } = options;
        let bad_file = |problems| Refusal::BadFile("roster", problems);
        let read = move || roster::read(file.as_ref(), &options, &find_zone);
        let roster = tokio::task::spawn_blocking(read).await?.map_err(bad_file)?;
        let agents: BTreeSet<_> = roster.rows.iter().map(|row| &row.agent).collect();
        // It starts again if another import has changed one of these agents meanwhile.
        loop {
            let fleet = self.known_lines().await?;
            let changes =
                roster::changes(&roster, &fleet, replace, &find_zone, now).map_err(bad_file)?;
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
                return Ok(imported);
            }
            let changes: Vec<_> = changes.into_iter().map(with_past).collect();
            let store = move |operation: &Operation<'_>| {
                let is_stored = operation.put_roster(&changes)?;
                if is_stored && !changes.is_empty() {
                    let verb = if replace { "replaced" } else { "added to" };
                    operation
                        .audit(None, &format!("{verb} the roster of {} agents", changes.len()))?;
                }
                Ok(is_stored)
            };
            if self.registry.operate(actor, now, store).await? {
                // Should this be cut off, a background job does the rest.
                self.follow_roster(now).await?;
                return Ok(imported);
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
        let mut agents = self.agents();
        while let Some(agent) = agents.next().await? {
            let labels = agent.labels().clone();
            lines.entry(agent.identity.name).or_default().labels = Some(labels);
        }
        Ok(lines)
    }
}
