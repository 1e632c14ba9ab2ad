//! One SQLite file, used from async code.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, ensure};
use rusqlite::{Connection, Params};

type Shared = Arc<Mutex<Connection>>;

/// A connection for writing and one for reading, so that a listing never waits for a commit.
pub(super) struct Database {
    writer: Shared,
    reader: Shared,
    /// Nothing in memory blocks, so it needs no other thread, and a simulation repeats exactly.
    is_in_memory: bool,
}

impl Database {
    /// The database in a file, or with `None` a new one in memory.
    pub(super) fn open(path: Option<&Path>, migrations: &[&str]) -> Result<Self> {
        let Some(path) = path else {
            let only = Arc::new(Mutex::new(linegauge_sqlite::in_memory(migrations)?));
            return Ok(Self { writer: only.clone(), reader: only, is_in_memory: true });
        };
        let connect = || -> Result<Shared> {
            let connection = linegauge_sqlite::open(path, migrations)?;
            connection.pragma_update(None, "secure_delete", true)?;
            Ok(Arc::new(Mutex::new(connection)))
        };
        Ok(Self { writer: connect()?, reader: connect()?, is_in_memory: false })
    }

    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.with(&self.reader, |connection| work(connection)).await
    }

    /// Does `work` in a transaction, which is on the disk when this returns.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let in_transaction = |connection: &mut Connection| {
            let transaction = connection.transaction()?;
            let value = work(&transaction)?;
            transaction.commit()?;
            Ok(value)
        };
        self.with(&self.writer, in_transaction).await
    }

    /// Runs one statement, and returns whether it changed anything.
    pub(super) async fn change(
        &self,
        sql: &'static str,
        parameters: impl Params + Send + 'static,
    ) -> Result<bool> {
        self.write(move |database| execute(database, sql, parameters)).await
    }

    /// Empties the write-ahead log, which still holds what has been deleted.
    pub(super) async fn purge(&self) -> Result<()> {
        let checkpoint = |connection: &mut Connection| {
            let was_blocked: bool =
                connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
            ensure!(!was_blocked, "another process is reading the database");
            Ok(())
        };
        self.with(&self.writer, checkpoint).await
    }

    /// Writes the database as it is at one instant to a new file. Writers are not held up.
    pub(super) async fn copy_to(&self, path: &Path) -> Result<()> {
        let path = path.to_owned();
        self.read(move |database| Ok(linegauge_sqlite::copy(database, &path)?)).await
    }

    async fn with<T: Send + 'static>(
        &self,
        connection: &Shared,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let connection = connection.clone();
        let work = move || work(&mut connection.lock().unwrap_or_else(PoisonError::into_inner));
        if self.is_in_memory { work() } else { tokio::task::spawn_blocking(work).await? }
    }
}

/// Runs a statement, and returns whether it changed anything.
pub(super) fn execute(connection: &Connection, sql: &str, parameters: impl Params) -> Result<bool> {
    Ok(connection.prepare_cached(sql)?.execute(parameters)? > 0)
}

/// Runs a query and converts each row.
pub(super) fn rows<T>(
    connection: &Connection,
    sql: &str,
    parameters: impl Params,
    convert: impl FnMut(&rusqlite::Row<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    connection.prepare_cached(sql)?.query_and_then(parameters, convert)?.collect()
}

/// A word, such as a role or an outcome, as the type that serde spells that way.
pub(super) fn from_word<T: serde::de::DeserializeOwned>(word: String) -> Result<T> {
    Ok(serde_json::from_value(word.into())?)
}
