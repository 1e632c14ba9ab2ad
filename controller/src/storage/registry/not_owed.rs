//! Records that no plan asked for. They are kept here, apart from the rest, so that none can take the
//! place of an owed slot's record.

use std::collections::HashSet;
use std::ops::Range;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

use super::{Registry, Sql, values};

/// Each agent's quota. It is enough to see what is wrong with the gateway.
pub(crate) const NOT_OWED_RECORDS: u64 = 1000;
pub(crate) const NOT_OWED_BYTES: u64 = 2_000_000;

impl Registry {
    /// Says of each of an agent's records whether it is kept, now or from before.
    pub(crate) async fn keep_not_owed(
        &self,
        agent: &Name,
        records: Vec<Record>,
    ) -> Result<Vec<bool>> {
        let agent = agent.clone();
        self.0.write(move |sql| keep(sql, &agent, &records)).await
    }

    pub(crate) async fn not_owed(
        &self,
        agent: &Name,
        slots: Range<Timestamp>,
    ) -> Result<Vec<Record>> {
        let query = "SELECT json FROM not_owed WHERE agent = ?1 AND slot >= ?2 AND slot < ?3";
        self.0.list(query, values![agent, slots.start, slots.end], |row| row.json(0)).await
    }

    /// Removes those of all slots from a time on.
    pub(crate) async fn remove_not_owed_from(&self, first: Timestamp) -> Result<()> {
        self.0.change("DELETE FROM not_owed WHERE slot >= ?1", values![first]).await.map(drop)
    }

    /// Removes those from before a time.
    pub(crate) async fn expire_not_owed(&self, before: Timestamp) -> Result<()> {
        self.0.change("DELETE FROM not_owed WHERE slot < ?1", values![before]).await.map(drop)
    }
}

fn keep(sql: &dyn Sql, agent: &Name, records: &[Record]) -> Result<Vec<bool>> {
    // It may have been erased while its batch was on the way.
    if sql.query("SELECT name FROM agents WHERE name = ?1", &values![agent])?.is_empty() {
        return Ok(vec![false; records.len()]);
    }
    let rows = sql.query("SELECT id, bytes FROM not_owed WHERE agent = ?1", &values![agent])?;
    let mut ids: HashSet<_> = rows.iter().map(|row| row.text(0)).collect::<Result<_>>()?;
    let mut held: u64 = rows.iter().map(|row| row.number::<u64>(1)).sum::<Result<_>>()?;
    let mut are_kept = Vec::new();
    for record in records {
        let id = record.id.as_str();
        let json = serde_json::to_string(record)?;
        let bytes = json.len() as u64;
        let has_room = (ids.len() as u64) < NOT_OWED_RECORDS && held + bytes <= NOT_OWED_BYTES;
        if has_room && ids.insert(id) {
            held += bytes;
            let row = values![agent, id, record.slot, i64::try_from(bytes)?, json];
            sql.execute("INSERT INTO not_owed VALUES (?1, ?2, ?3, ?4, ?5)", &row)?;
        }
        are_kept.push(ids.contains(id));
    }
    Ok(are_kept)
}
