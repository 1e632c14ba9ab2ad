//! Agents' labels, and the roster's facts that bear on them.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::RosterFact;
use linegauge_schemas::plan::Labels;

use super::{Sql, values};

/// Gives an agent these labels from a time on.
pub(super) fn add(sql: &dyn Sql, agent: &Name, since: Timestamp, labels: &Labels) -> Result<()> {
    let row = values![agent, since, serde_json::to_string(labels)?];
    sql.execute("INSERT INTO labels VALUES (?1, ?2, ?3)", &row).map(drop)
}

pub(super) fn facts_of(sql: &dyn Sql, agent: &Name) -> Result<Vec<RosterFact>> {
    sql.query("SELECT facts FROM roster WHERE agent = ?1", &values![agent])?
        .first()
        .map_or(Ok(Vec::new()), |row| row.json(0))
}

/// Notes when the next of an agent's facts takes effect.
pub(super) fn schedule(
    sql: &dyn Sql,
    agent: &Name,
    facts: &[RosterFact],
    now: Timestamp,
) -> Result<()> {
    let next = facts.iter().filter_map(|fact| fact.from).find(|from| *from > now);
    sql.execute("UPDATE roster SET due = ?1 WHERE agent = ?2", &values![next, agent]).map(drop)
}
