//! The registry in SQLite. Times are microseconds since the Unix epoch.

mod agents;
mod audit;
mod keys;
mod orders;
mod roster;
mod tokens;

use std::path::Path;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use rusqlite::Row;
use serde::de::DeserializeOwned;

use super::database::{Database, execute, from_word, rows};
use crate::storage::{Registry, Settings};

const MIGRATIONS: &[&str] = &[
    include_str!("../../../../migrations/registry-1.sql"),
    include_str!("../../../../migrations/registry-2.sql"),
    include_str!("../../../../migrations/registry-3.sql"),
];

pub(crate) struct SqliteRegistry(Database);

impl SqliteRegistry {
    pub(crate) fn open(path: Option<&Path>) -> Result<Self> {
        Database::open(path, MIGRATIONS).map(Self)
    }

    pub(crate) async fn copy_to(&self, path: &Path) -> Result<()> {
        self.0.copy_to(path).await
    }
}

impl Registry for SqliteRegistry {}

#[async_trait]
impl Settings for SqliteRegistry {
    async fn setting(&self, name: &'static str) -> Result<Option<String>> {
        let sql = "SELECT value FROM settings WHERE name = ?";
        self.0
            .read(move |database| Ok(rows(database, sql, [name], |row| Ok(row.get(0)?))?.pop()))
            .await
    }

    async fn first_setting(&self, name: &'static str, value: String) -> Result<String> {
        let sql = "INSERT INTO settings VALUES (?, ?) ON CONFLICT DO UPDATE SET value = value RETURNING value";
        self.0
            .write(move |database| Ok(database.query_row(sql, (name, value), |row| row.get(0))?))
            .await
    }

    async fn put_setting(&self, name: &'static str, value: String) -> Result<()> {
        self.0
            .change("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value))
            .await
            .map(drop)
    }
}

/// `now` in microseconds, or just after `previous` if the clock has gone back.
fn after(previous: Timestamp, now: Timestamp) -> i64 {
    now.as_microsecond().max(previous.as_microsecond() + 1)
}

fn time(row: &Row<'_>, column: usize) -> Result<Timestamp> {
    Ok(Timestamp::from_microsecond(row.get(column)?)?)
}

fn optional_time(row: &Row<'_>, column: usize) -> Result<Option<Timestamp>> {
    Ok(row.get::<_, Option<i64>>(column)?.map(Timestamp::from_microsecond).transpose()?)
}

fn json<T: DeserializeOwned>(row: &Row<'_>, column: usize) -> Result<T> {
    Ok(serde_json::from_str(row.get_ref(column)?.as_str()?)?)
}
