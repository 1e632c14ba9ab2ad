//! The agent's SQLite database: its settings, its plans and its ledger.

mod plans;
mod records;
pub(crate) mod setting;

use std::cell::Cell;
use std::path::Path;

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};
use serde::Serialize;
use serde::de::DeserializeOwned;

use setting::Setting;

const FILE: &str = "agent.db";
const MIGRATIONS: &[&str] = &[include_str!("../../migrations/agent-1.sql")];

pub(crate) struct Store {
    database: Connection,
    plan_changes: Cell<u64>,
}

impl Store {
    pub(crate) fn exists(folder: &Path) -> bool {
        folder.join(FILE).exists()
    }

    pub(crate) fn open(folder: &Path) -> Result<Self> {
        Ok(Self {
            database: linegauge_sqlite::open(&folder.join(FILE), MIGRATIONS)?,
            plan_changes: Cell::new(0),
        })
    }

    #[cfg(test)]
    pub(crate) fn in_memory() -> Self {
        let database = Connection::open_in_memory().unwrap();
        database.execute_batch(&MIGRATIONS.concat()).unwrap();
        Self { database, plan_changes: Cell::new(0) }
    }

    /// Does `work` in one transaction, or as part of the one that is open.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if !self.database.is_autocommit() {
            return work();
        }
        let transaction = self.database.unchecked_transaction()?;
        let value = work()?;
        transaction.commit()?;
        Ok(value)
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, setting: Setting<T>) -> Result<Option<T>> {
        let mut query =
            self.database.prepare_cached("SELECT value FROM settings WHERE name = ?")?;
        let value: Option<String> = query.query_row([setting.name], |row| row.get(0)).optional()?;
        Ok(value.map(|value| serde_json::from_str(&value)).transpose()?)
    }

    /// Writing the value that is there already costs the flash nothing.
    pub(crate) fn put<T: Serialize>(&self, setting: Setting<T>, value: &T) -> Result<()> {
        let sql = "INSERT INTO settings VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2";
        self.execute(sql, (setting.name, serde_json::to_string(value)?))
    }

    fn execute(&self, sql: &str, parameters: impl rusqlite::Params) -> Result<()> {
        self.database.prepare_cached(sql)?.execute(parameters)?;
        Ok(())
    }

    fn rows<T>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        convert: impl FnMut(&rusqlite::Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.database.prepare_cached(sql)?.query_and_then(parameters, convert)?.collect()
    }
}
