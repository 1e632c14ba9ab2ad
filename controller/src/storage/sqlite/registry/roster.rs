//! The roster, and bringing agents' labels into line with it.

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_report::roster::overlay;
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterFact, RosterHistory};
use rusqlite::Connection;

use super::agents::{agent_named, relabel};
use super::{SqliteRegistry, execute, json, rows};
use crate::storage::Roster;

#[async_trait]
impl Roster for SqliteRegistry {
    async fn roster(&self, after: Option<Name>, limit: u32) -> Result<Vec<RosterHistory>> {
        let sql = "SELECT agent, facts FROM roster WHERE agent > ? ORDER BY agent LIMIT ?";
        let after = after.map(|name| name.to_string()).unwrap_or_default();
        let history = |row: &rusqlite::Row<'_>| {
            Ok(RosterHistory { agent: row.get_ref(0)?.as_str()?.parse()?, facts: json(row, 1)? })
        };
        self.0.read(move |database| rows(database, sql, (after, limit), history)).await
    }

    async fn put_roster(&self, changes: Vec<(Vec<RosterFact>, RosterHistory)>) -> Result<bool> {
        let put = move |database: &Connection| {
            for (before, after) in &changes {
                if facts_of(database, &after.agent)? != *before {
                    return Ok(false);
                }
            }
            for (_, after) in changes {
                let row = (after.agent.as_str(), serde_json::to_string(&after.facts)?);
                execute(database, "INSERT OR REPLACE INTO roster VALUES (?, ?, 0)", row)?;
            }
            Ok(true)
        };
        self.0.write(put).await
    }

    async fn follow_roster(&self, now: Timestamp, limit: u32) -> Result<usize> {
        let follow = move |database: &Connection| {
            let sql = "SELECT agent FROM roster WHERE due <= ? LIMIT ?";
            let due: Vec<Name> = rows(database, sql, (now.as_microsecond(), limit), |row| {
                Ok(row.get_ref(0)?.as_str()?.parse()?)
            })?;
            for name in &due {
                let agent = agent_named(database, name)?;
                if let Some(agent) = &agent {
                    let mut labels = agent.labels().clone();
                    overlay(&mut labels, &agent.roster, now);
                    relabel(database, agent, &labels, now)?;
                }
                schedule(database, name, agent.as_ref().map_or(&[], |agent| &agent.roster), now)?;
            }
            Ok(due.len())
        };
        self.0.write(follow).await
    }
}

pub(super) fn facts_of(database: &Connection, agent: &Name) -> Result<Vec<RosterFact>> {
    let sql = "SELECT facts FROM roster WHERE agent = ?";
    Ok(rows(database, sql, [agent.as_str()], |row| json(row, 0))?.pop().unwrap_or_default())
}

/// Notes when the next of an agent's facts takes effect.
pub(super) fn schedule(
    database: &Connection,
    agent: &Name,
    facts: &[RosterFact],
    now: Timestamp,
) -> Result<()> {
    let next = facts.iter().filter_map(|fact| fact.from).find(|from| *from > now);
    let row = (next.map(Timestamp::as_microsecond), agent.as_str());
    execute(database, "UPDATE roster SET due = ? WHERE agent = ?", row).map(drop)
}
