//! The roster, and bringing agents' labels into line with it.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::roster::{Known, RosterStore, overlay};
use linegauge_schemas::Name;
use linegauge_schemas::api::RosterHistory;

use super::agents::{agent_named, agents, relabel};
use super::audit::Operation;
use super::labels::schedule;
use super::{Registry, Row, Sql, values};
use crate::storage::sql::Value;

/// Each statement has this many rows or just one, so that few are prepared.
const ROWS_AT_ONCE: usize = 100;

impl Registry {
    /// Does `work` outside any transaction, so it must put nothing.
    pub(crate) async fn read_roster<T: Send + 'static>(
        &self,
        work: impl FnOnce(RosterTable<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.read(|sql| work(RosterTable(sql))).await
    }

    /// Up to `limit` histories whose agents' names follow `after`, in order.
    pub(crate) async fn roster(
        &self,
        after: Option<&Name>,
        limit: u32,
    ) -> Result<Vec<RosterHistory>> {
        let query = "SELECT agent, facts FROM roster WHERE agent > ?1 ORDER BY agent LIMIT ?2";
        let history = |row: &Row| Ok(RosterHistory { agent: row.parse(0)?, facts: row.json(1)? });
        self.0.list(query, values![after.map_or("", Name::as_str), limit], history).await
    }

    /// Brings up to `limit` agents' labels into line with the roster, and returns how many.
    pub(crate) async fn follow_roster(&self, now: Timestamp, limit: u32) -> Result<usize> {
        let follow = move |sql: &dyn Sql| {
            let due = sql
                .query("SELECT agent FROM roster WHERE due <= ?1 LIMIT ?2", &values![now, limit])?;
            for row in &due {
                let name = row.parse(0)?;
                let agent = agent_named(sql, &name)?;
                if let Some(agent) = &agent {
                    let mut labels = agent.labels().clone();
                    overlay(&mut labels, &agent.roster, now);
                    relabel(sql, agent, &labels, now)?;
                }
                schedule(sql, &name, agent.as_ref().map_or(&[], |agent| &agent.roster), now)?;
            }
            Ok(due.len())
        };
        self.0.write(follow).await
    }
}

impl Operation<'_> {
    pub(crate) fn roster(&self) -> RosterTable<'_> {
        RosterTable(self.sql)
    }
}

/// The roster, as an import reads and writes it.
pub(crate) struct RosterTable<'a>(&'a dyn Sql);

impl RosterStore for RosterTable<'_> {
    type Error = anyhow::Error;

    fn joined(&self, after: Option<&Name>) -> Result<Vec<Name>> {
        let query = "SELECT name FROM agents WHERE name > ?1 ORDER BY name LIMIT 5000";
        let rows = self.0.query(query, &values![after.map_or("", Name::as_str)])?;
        rows.iter().map(|row| row.parse(0)).collect()
    }

    fn known(&self, names: &[&Name]) -> Result<BTreeMap<Name, Known>> {
        let places: Vec<_> = (1..=ROWS_AT_ONCE).map(|place| format!("?{place}")).collect();
        let places = places.join(", ");
        let histories = format!("SELECT agent, facts FROM roster WHERE agent IN ({places})");
        let is_named = format!("name IN ({places})");
        let mut known = BTreeMap::new();
        for some in names.chunks(ROWS_AT_ONCE) {
            let some: Vec<_> =
                some.iter().copied().cycle().take(ROWS_AT_ONCE).map(Value::from).collect();
            for row in self.0.query(&histories, &some)? {
                known.insert(row.parse(0)?, Known { labels: None, facts: row.json(1)? });
            }
            for agent in agents(self.0, &is_named, &some)? {
                let labels = agent.labels().clone();
                known.entry(agent.identity.name).or_default().labels = Some(labels);
            }
        }
        Ok(known)
    }

    fn put(&self, histories: &[(RosterHistory, bool)]) -> Result<()> {
        // An agent that has not joined has no labels to bring into line until it does.
        for (has_joined, due) in [(true, "0"), (false, "NULL")] {
            let mut values = Vec::new();
            for (history, _) in histories.iter().filter(|(_, joined)| *joined == has_joined) {
                values.extend(values![&history.agent, serde_json::to_string(&history.facts)?]);
            }
            let (many, rest) = values.as_chunks::<{ 2 * ROWS_AT_ONCE }>();
            for some in many.iter().map(|some| some.as_slice()).chain(rest.chunks(2)) {
                self.0.execute(&upsert(some.len() / 2, due), some)?;
            }
        }
        Ok(())
    }
}

fn upsert(rows: usize, due: &str) -> String {
    let rows: Vec<_> =
        (1..=rows).map(|row| format!("(?{}, ?{}, {due})", 2 * row - 1, 2 * row)).collect();
    format!(
        "INSERT INTO roster VALUES {} ON CONFLICT (agent) DO UPDATE SET facts = excluded.facts, due = {due}",
        rows.join(", ")
    )
}
