//! The records in SQLite.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::{Outcome, Reason, Record};

use super::database::{Database, from_word, rows};
use crate::storage::{RecordStore, Tally};

const MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/records-1.sql"),
    include_str!("../../../migrations/records-2.sql"),
];

pub(crate) struct SqliteRecords(Database);

impl SqliteRecords {
    pub(crate) fn open(path: Option<&Path>) -> Result<Self> {
        Database::open(path, MIGRATIONS).map(Self)
    }

    pub(crate) async fn copy_to(&self, path: &Path) -> Result<()> {
        self.0.copy_to(path).await
    }
}

#[async_trait]
impl RecordStore for SqliteRecords {
    async fn add(&self, records: Vec<Record>) -> Result<Vec<Record>> {
        self.0.write(move |database| {
            let mut insert = database.prepare_cached("INSERT INTO records VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING")?;
            let mut tally = database.prepare_cached("INSERT INTO tallies VALUES (?, ?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1")?;
            let mut added = Vec::new();
            for record in records {
                let row = (record.agent.as_str(), record.slot.as_second(), record.id.as_str(), serde_json::to_string(&record)?);
                if insert.execute(row)? == 1 {
                    tally.execute((record.outcome.as_str(), record.reason.as_ref().map_or("", Reason::as_str), record.method.as_str()))?;
                    added.push(record);
                }
            }
            Ok(added)
        }).await
    }

    async fn records(&self, agent: Name, slots: Range<Timestamp>) -> Result<Vec<Record>> {
        let sql = "SELECT body FROM records WHERE agent = ? AND slot >= ? AND slot < ?";
        let key = (agent.to_string(), second(slots.start), second(slots.end));
        self.0
            .read(move |database| {
                rows(database, sql, key, |row| Ok(serde_json::from_str(row.get_ref(0)?.as_str()?)?))
            })
            .await
    }

    async fn outcomes(
        &self,
        agent: Name,
        slots: Range<Timestamp>,
    ) -> Result<HashMap<String, Outcome>> {
        let sql =
            "SELECT id, body ->> 'outcome' FROM records WHERE agent = ? AND slot >= ? AND slot < ?";
        let key = (agent.to_string(), second(slots.start), second(slots.end));
        let pair = |row: &rusqlite::Row<'_>| Ok((row.get(0)?, from_word(row.get(1)?)?));
        self.0.read(move |database| Ok(rows(database, sql, key, pair)?.into_iter().collect())).await
    }

    async fn first_slot(&self, agent: Name, from: Timestamp) -> Result<Option<Timestamp>> {
        let sql = "SELECT slot FROM records WHERE agent = ? AND slot >= ? ORDER BY slot LIMIT 1";
        let key = (agent.to_string(), second(from));
        self.0
            .read(move |database| {
                Ok(rows(database, sql, key, |row| Ok(Timestamp::from_second(row.get(0)?)?))?.pop())
            })
            .await
    }

    async fn remove(&self, agent: Name, before: Timestamp) -> Result<()> {
        let sql = "DELETE FROM records WHERE agent = ? AND slot < ?";
        self.0.change(sql, (agent.to_string(), second(before))).await.map(drop)
    }

    async fn purge(&self) -> Result<()> {
        self.0.purge().await
    }

    async fn tallies(&self) -> Result<Vec<Tally>> {
        self.0
            .read(|database| {
                rows(database, "SELECT outcome, reason, method, count FROM tallies", [], |row| {
                    Ok(Tally {
                        outcome: from_word(row.get(0)?)?,
                        reason: Some(row.get::<_, String>(1)?)
                            .filter(|reason| !reason.is_empty())
                            .map(Reason::from),
                        method: row.get::<_, String>(2)?.into(),
                        count: row.get::<_, i64>(3)?.unsigned_abs(),
                    })
                })
            })
            .await
    }
}

/// Slots are whole seconds, so a bound between two of them is as good as the later.
fn second(bound: Timestamp) -> i64 {
    bound.as_second() + i64::from(bound.subsec_nanosecond() > 0)
}
