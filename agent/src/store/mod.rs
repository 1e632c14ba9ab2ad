//! The agent's SQLite database: its settings, its plans and its ledger.

mod body;
mod bundles;
mod eviction;
mod plans;
mod records;
mod recovery;
mod retries;
pub(crate) mod setting;
#[cfg(test)]
mod tests;
mod transactions;
mod unverified;
mod usage;

use std::cell::{Cell, RefCell};
use std::path::{Path, PathBuf};

use anyhow::Result;
use linegauge_sqlite::Format;
use rusqlite::{Connection, Params, Row};
use tokio::sync::Notify;

pub(crate) use eviction::Dropped;
pub(crate) use records::{Key, is_urgent};

use recovery::MemoryFallback;

const FILE: &str = "agent.db";

/// Most commits change a few bytes in each of many pages, so the pages are small.
const FORMAT: Format<'_> = Format {
    migrations: &[
        include_str!("../../migrations/agent-1.sql"),
        include_str!("../../migrations/agent-2.sql"),
        include_str!("../../migrations/agent-3.sql"),
    ],
    page_bytes: 1024,
};

pub(crate) struct Store {
    database: RefCell<Connection>,
    /// The data folder; `None` if this process only reads the store.
    folder: Option<PathBuf>,
    /// Set while the store is in memory because its file has failed.
    fallback: Cell<Option<MemoryFallback>>,
    /// An outer call is in progress, and will handle any failure of the file.
    is_busy: Cell<bool>,
    is_writing: Cell<bool>,
    /// The statements of the open transaction.
    unsaved: RefCell<Vec<String>>,
    deferred: Notify,
    plan_changes: Cell<u64>,
    losses: Cell<u32>,
}

impl Store {
    pub(crate) fn exists(folder: &Path) -> bool {
        folder.join(FILE).exists() || folder.join(setting::BACKUP_FILE).exists()
    }

    /// Opens the store for reading, whether or not an agent is running on it.
    pub(crate) fn inspect(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        // Do not create the file: it might then belong to another user than the agent's.
        if !path.exists() {
            let store = Self::on(linegauge_sqlite::in_memory(FORMAT)?, Some(folder.to_owned()));
            return store.restore_settings().map(|()| store);
        }
        let database =
            linegauge_sqlite::open(&path, FORMAT).or_else(|error| match error.fault() {
                Some(_) => {
                    linegauge_sqlite::rescue(&path, FORMAT).map(|rescued| rescued.connection)
                }
                None => Err(error),
            })?;
        Ok(Self::on(database, None))
    }

    #[cfg(test)]
    pub(crate) fn in_memory() -> Self {
        Self::on(linegauge_sqlite::in_memory(FORMAT).unwrap(), None)
    }

    /// The provisional record of the running latency test or load test.
    #[cfg(test)]
    pub(crate) fn running(&self, is_probe: bool) -> linegauge_schemas::record::Record {
        let sql = r#"SELECT body FROM records WHERE state = 'running' AND (instr(body, '"method":"latency"') > 0) = ? ORDER BY rowid"#;
        self.rows(sql, [is_probe], |row| Ok(json(row, 0))).unwrap().pop().unwrap().unwrap()
    }

    fn on(database: Connection, folder: Option<PathBuf>) -> Self {
        Self {
            database: database.into(),
            folder,
            fallback: Cell::default(),
            is_busy: Cell::default(),
            is_writing: Cell::default(),
            unsaved: RefCell::default(),
            deferred: Notify::new(),
            plan_changes: Cell::default(),
            losses: Cell::default(),
        }
    }

    /// Returns how many rows it changed.
    fn execute(&self, sql: &str, parameters: impl Params + Copy) -> Result<usize> {
        self.atomically(|| {
            let database = self.database.borrow();
            let mut statement = database.prepare_cached(sql)?;
            let changed = statement.execute(parameters)?;
            self.track_unsaved(&database, &statement);
            Ok(changed)
        })
    }

    /// A statement that also changes rows must be part of a write.
    fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params + Copy,
        mut convert: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.with_fallback(|database| {
            let mut statement = database.prepare_cached(sql)?;
            let rows =
                statement.query_and_then(parameters, &mut convert)?.collect::<Result<_>>()?;
            self.track_unsaved(database, &statement);
            Ok(rows)
        })
    }

    /// The first column of a query that gives at most one row, unless it is null.
    fn number(&self, sql: &str, parameters: impl Params + Copy) -> Result<Option<i64>> {
        Ok(self.rows(sql, parameters, |row| Ok(row.get::<_, Option<i64>>(0)?))?.pop().flatten())
    }
}

/// Parses the JSON in a column; `None` if it is corrupt.
fn json<T: serde::de::DeserializeOwned>(row: &Row<'_>, column: usize) -> Option<T> {
    serde_json::from_slice(row.get_ref(column).ok()?.as_bytes().ok()?).ok()
}
