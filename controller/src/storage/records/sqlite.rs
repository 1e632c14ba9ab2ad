//! The records in SQLite.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::{Reason, Record};
use linegauge_sqlite::Format;
use rusqlite::{Connection, OptionalExtension, Row, Transaction, TransactionBehavior};

use super::{Kind, PAGE, RecordStore, StoredRecord, Tallies, page_end, seconds};
use crate::storage::sqlite_file::SqliteFile;

const MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/records-1.sql"),
    include_str!("../../../migrations/records-2.sql"),
    include_str!("../../../migrations/records-3.sql"),
    include_str!("../../../migrations/records-4.sql"),
];

/// The pages that a report reads are scattered through the file, so they are few and large.
const FORMAT: Format<'_> = Format { migrations: MIGRATIONS, page_bytes: 16_384 };

/// Long work is done in transactions of about this many records, so that uploads get their turns.
const STEP: usize = 5000;
/// The same for work that parses each record.
const BRIEFS_AT_ONCE: usize = 1000;

pub(crate) struct SqliteRecords(SqliteFile);

impl SqliteRecords {
    /// In a file, or with `None` a new store in memory.
    pub(crate) async fn open(path: Option<&Path>) -> Result<Self> {
        let file = SqliteFile::open(path, FORMAT)?;
        while file.read(has_unsorted).await? {
            file.write(sort_some).await?;
        }
        Ok(Self(file))
    }

    /// Copies a file in the format that it has, which the release that wrote it can still read.
    pub(crate) async fn copy(from: &Path, to: &Path) -> Result<()> {
        SqliteFile::open(Some(from), FORMAT.as_found_in(from)?)?.copy_to(to).await
    }

    /// Removes every agent's records from one second until another.
    async fn remove(&self, slots: [i64; 2]) -> Result<()> {
        let mut done = Some(String::new());
        while let Some(after) = done {
            done = self.0.write(move |database| remove_some(database, after, slots)).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl RecordStore for SqliteRecords {
    async fn add(&self, records: Vec<StoredRecord>) -> Result<Vec<bool>> {
        let add = move |database: &Connection| {
            let are_new = insert(database, &records)?;
            let mut tallies = Tallies::new();
            let added = records.into_iter().zip(&are_new).filter(|(_, is_new)| **is_new);
            for (record, _) in added.filter(|(record, _)| !record.is_superseded) {
                *tallies.entry(record.kind).or_default() += 1;
            }
            let mut tally = database.prepare_cached("INSERT INTO tallies VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET count = count + ?4")?;
            for (Kind { outcome, reason, method }, count) in tallies {
                tally.execute((outcome.as_str(), reason, method, count as i64))?;
            }
            Ok(are_new)
        };
        self.0.write(add).await
    }

    async fn page(
        &self,
        agent: &Name,
        slots: Range<Timestamp>,
    ) -> Result<(Vec<Record>, Timestamp)> {
        let agent = agent.to_string();
        self.0.read(move |database| page(database, &agent, slots)).await
    }

    async fn briefs(&self, agents: Vec<Name>, slots: Range<Timestamp>) -> Result<Vec<Vec<u8>>> {
        let read = move |database: &Connection| {
            let snapshot = Transaction::new_unchecked(database, TransactionBehavior::Deferred)?;
            let [from, to] = seconds(&slots);
            let mut query = snapshot.prepare_cached(
                "SELECT brief FROM records WHERE agent = ? AND slot >= ? AND slot < ?",
            )?;
            let of_agent = |agent: &Name| {
                let mut rows = query.query((agent.as_str(), from, to))?;
                let mut briefs = Vec::new();
                while let Some(row) = rows.next()? {
                    briefs.extend_from_slice(row.get_ref(0)?.as_blob()?);
                }
                Ok(briefs)
            };
            agents.iter().map(of_agent).collect()
        };
        self.0.read(read).await
    }

    async fn counts(&self, agents: Vec<Name>) -> Result<Vec<u64>> {
        let count = |database: &Connection, agent: &Name| {
            let mut query =
                database.prepare_cached("SELECT count(*) FROM records WHERE agent = ?")?;
            Ok(query.query_row([agent.as_str()], |row| row.get(0).map(i64::unsigned_abs))?)
        };
        self.0
            .read(move |database| agents.iter().map(|agent| count(database, agent)).collect())
            .await
    }

    async fn erase(&self, agent: &Name) -> Result<()> {
        let agent = agent.to_string();
        self.0
            .write(|database| Ok(database.execute("DELETE FROM records WHERE agent = ?", [agent])?))
            .await?;
        self.0.purge().await
    }

    async fn expire(&self, before: Timestamp) -> Result<()> {
        self.remove([i64::MIN, before.as_second()]).await
    }

    async fn remove_from(&self, first: Timestamp) -> Result<()> {
        self.remove([first.as_second(), i64::MAX]).await
    }

    async fn remake_briefs(&self) -> Result<()> {
        while self.0.read(|database| Ok(stale_after(database)?.is_some())).await? {
            self.0.write(remake_some).await?;
        }
        Ok(())
    }

    async fn tallies(&self) -> Result<Tallies> {
        let read = |database: &Connection| {
            let mut query = database
                .prepare_cached("SELECT outcome, nullif(reason, ''), method, count FROM tallies")?;
            let mut tallies = Tallies::new();
            for row in
                query.query_map([], |row| <(String, Option<String>, String, i64)>::try_from(row))?
            {
                let (outcome, reason, method, count) = row?;
                let kind = Kind::new(
                    serde_json::from_value(outcome.into())?,
                    reason.map(Reason::from).as_ref(),
                    &method.into(),
                );
                *tallies.entry(kind).or_default() += count.unsigned_abs();
            }
            Ok(tallies)
        };
        self.0.read(read).await
    }

    async fn note(&self, name: &'static str) -> Result<Option<String>> {
        let query = "SELECT value FROM notes WHERE name = ?";
        self.0
            .read(move |database| {
                Ok(database.query_row(query, [name], |row| row.get(0)).optional()?)
            })
            .await
    }

    async fn put_note(&self, name: &'static str, value: String) -> Result<()> {
        let upsert = "INSERT INTO notes VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2";
        self.0.write(move |database| Ok(database.execute(upsert, (name, value)).map(drop)?)).await
    }

    async fn check(&self) -> Result<()> {
        self.tallies().await.map(drop)
    }
}

fn insert(database: &Connection, records: &[StoredRecord]) -> Result<Vec<bool>> {
    let mut number: i64 =
        database.query_row("SELECT coalesce(max(number), 0) FROM bodies", [], |row| row.get(0))?;
    let mut add_record = database
        .prepare_cached("INSERT INTO records VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING")?;
    let mut add_body = database.prepare_cached("INSERT INTO bodies VALUES (?, ?)")?;
    let add = |StoredRecord { agent, slot, id, brief, json, .. }: &StoredRecord| {
        number += 1;
        Ok(add_record.execute((agent.as_str(), slot, id.as_str(), number, brief))? == 1
            && add_body.execute((number, json))? == 1)
    };
    records.iter().map(add).collect()
}

fn page(
    database: &Connection,
    agent: &str,
    slots: Range<Timestamp>,
) -> Result<(Vec<Record>, Timestamp)> {
    const ROWS: &str = "FROM records JOIN bodies ON number = body WHERE agent = ? AND slot >= ? AND slot < ? ORDER BY slot";
    let snapshot = Transaction::new_unchecked(database, TransactionBehavior::Deferred)?;
    let [from, to] = seconds(&slots);
    let size = |row: &Row<'_>| Ok((row.get(0)?, row.get::<_, u32>(1)? as usize));
    let sizes: Vec<_> = snapshot
        .prepare_cached(&format!("SELECT slot, octet_length(json) {ROWS} LIMIT {}", PAGE + 1))?
        .query_and_then((agent, from, to), size)?
        .collect::<Result<_>>()?;

    let end = page_end(&sizes).unwrap_or(to);
    let record = |row: &Row<'_>| Ok(serde_json::from_str(row.get_ref(0)?.as_str()?)?);
    let records = snapshot
        .prepare_cached(&format!("SELECT json {ROWS}"))?
        .query_and_then((agent, from, end), record)?
        .collect::<Result<_>>()?;
    Ok((records, if end < to { Timestamp::from_second(end)? } else { slots.end }))
}

/// Goes through some agents after one, and returns the last of them unless there are no more.
fn remove_some(
    database: &Connection,
    mut agent: String,
    [from, to]: [i64; 2],
) -> Result<Option<String>> {
    let mut next = database.prepare_cached("SELECT min(agent) FROM records WHERE agent > ?")?;
    let mut delete = database
        .prepare_cached("DELETE FROM records WHERE agent = ? AND slot >= ? AND slot < ?")?;
    let mut work = 0;
    while work < STEP {
        let Some(found) = next.query_row([&agent], |row| row.get(0))? else { return Ok(None) };
        agent = found;
        work += 1 + delete.execute((&agent, from, to))?;
    }
    Ok(Some(agent))
}

/// `table_exists` would go by the schema as this connection last saw it.
fn has_unsorted(database: &Connection) -> Result<bool> {
    Ok(database.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'unsorted'")?.exists([])?)
}

/// Moves some records of formats 1 and 2 into the present tables. They are in the tallies already.
fn sort_some(database: &Connection) -> Result<()> {
    // Another process may have finished meanwhile.
    if !has_unsorted(database)? {
        return Ok(());
    }
    let take = format!(
        "DELETE FROM unsorted WHERE rowid IN (SELECT rowid FROM unsorted LIMIT {STEP}) RETURNING body"
    );
    let stored = |row: &Row<'_>| {
        Ok(StoredRecord::new(&serde_json::from_str(row.get_ref(0)?.as_str()?)?, row.get(0)?))
    };
    let records: Vec<_> =
        database.prepare(&take)?.query_and_then([], stored)?.collect::<Result<_>>()?;
    if insert(database, &records)?.is_empty() {
        database.execute_batch("DROP TABLE unsorted")?;
    }
    Ok(())
}

/// A record's agent, slot and id.
type PrimaryKey = (String, i64, String);

fn primary_key(row: &Row<'_>) -> rusqlite::Result<PrimaryKey> {
    Ok((row.get(0)?, row.get(1)?, row.get(2)?))
}

/// The key after which the briefs are still to be remade, if any are.
fn stale_after(database: &Connection) -> Result<Option<PrimaryKey>> {
    Ok(database
        .query_row("SELECT agent, slot, id FROM stale_briefs", [], primary_key)
        .optional()?)
}

fn remake_some(database: &Connection) -> Result<()> {
    let Some(after) = stale_after(database)? else { return Ok(()) };
    let query = format!(
        "SELECT agent, slot, id, json FROM records JOIN bodies ON number = body
        WHERE (agent, slot, id) > (?, ?, ?) ORDER BY agent, slot, id LIMIT {BRIEFS_AT_ONCE}"
    );
    // A record that cannot be read keeps the brief that it has.
    let remade = |row: &Row<'_>| {
        let record = serde_json::from_str(row.get_ref(3)?.as_str()?).ok();
        Ok((primary_key(row)?, record.as_ref().map(linegauge_report::pack)))
    };
    let briefs: Vec<_> =
        database.prepare(&query)?.query_and_then(after, remade)?.collect::<Result<_>>()?;
    let mut update = database.prepare(
        "UPDATE records SET brief = coalesce(?, brief) WHERE agent = ? AND slot = ? AND id = ?",
    )?;
    for ((agent, slot, id), brief) in &briefs {
        update.execute((brief, agent, slot, id))?;
    }
    match briefs.into_iter().next_back() {
        Some((last, _)) => {
            database.execute("UPDATE stale_briefs SET agent = ?, slot = ?, id = ?", last)
        }
        None => database.execute("DELETE FROM stale_briefs", []),
    }?;
    Ok(())
}
