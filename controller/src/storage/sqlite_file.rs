//! One SQLite file, used from async code.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use linegauge_sqlite::Format;
use rusqlite::Connection;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use super::job::{Job, Output, boxed, unboxed};
use crate::threads::lock;

/// A report takes one for each core, and must leave some for the rest.
const MAX_READERS: usize = 16;

const PURGE_TURN: Duration = Duration::from_millis(50);
const PURGE_TIMEOUT: Duration = Duration::from_mins(10);

/// Fewer checkpoints and a larger cache make bulk writes faster; `secure_delete` is for erasure.
const WRITER_SETTINGS: &str =
    "PRAGMA secure_delete = on; PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 67108864";
const LOG_BYTES: u32 = 32 << 20;

/// One connection for writing and several for reading, so that a reader never waits for a commit.
pub(super) struct SqliteFile {
    /// `None` in memory, where the writer does everything on the caller's thread, so that a
    /// simulation repeats exactly.
    path: Option<PathBuf>,
    format: Format<'static>,
    writer: Arc<tokio::sync::Mutex<Connection>>,
    idle_readers: Arc<Mutex<Vec<Connection>>>,
    readers: Arc<Semaphore>,
}

impl SqliteFile {
    pub(super) fn open(path: Option<&Path>, format: Format<'static>) -> Result<Self> {
        let writer = match path {
            Some(path) => linegauge_sqlite::open(path, format)?,
            None => linegauge_sqlite::in_memory(format)?,
        };
        writer.execute_batch(WRITER_SETTINGS)?;
        writer.pragma_update(None, "wal_autocheckpoint", LOG_BYTES / format.page_bytes)?;
        Ok(Self {
            path: path.map(Path::to_owned),
            format,
            writer: Arc::new(writer.into()),
            idle_readers: Arc::default(),
            readers: Arc::new(Semaphore::new(MAX_READERS)),
        })
    }

    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.read_job(Box::new(|connection| work(connection).map(boxed))).await.map(unboxed)
    }

    /// Does `work` in a transaction, which is on the disk when this returns.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write_job(Box::new(|connection| work(connection).map(boxed))).await.map(unboxed)
    }

    async fn read_job(&self, work: Job<Connection>) -> Result<Output> {
        let Some(path) = self.path.clone() else { return work(&*self.writer.lock().await) };
        let turn = self.readers.clone().acquire_owned().await?;
        let idle = self.idle_readers.clone();
        let format = self.format;
        let read = move || {
            let spare = lock(&idle).pop();
            let reader = spare.map_or_else(|| linegauge_sqlite::open(&path, format), Ok)?;
            let value = work(&reader);
            lock(&idle).push(reader);
            drop(turn);
            value
        };
        spawn_blocking(read).await?
    }

    async fn write_job(&self, work: Job<Connection>) -> Result<Output> {
        let in_transaction = |connection: &mut Connection| {
            let transaction = connection.transaction()?;
            let value = work(&transaction)?;
            transaction.commit()?;
            Ok(value)
        };
        self.with_writer(in_transaction).await
    }

    /// Empties the write-ahead log, which still holds what has been deleted. That must wait for
    /// long readers such as a backup, and writers get their turns meanwhile.
    pub(super) async fn purge(&self) -> Result<()> {
        let is_blocked = |connection: &mut Connection| {
            let timeout: u32 =
                connection.pragma_query_value(None, "busy_timeout", |row| row.get(0))?;
            connection.busy_timeout(PURGE_TURN)?;
            let is_blocked = connection
                .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
            connection.busy_timeout(Duration::from_millis(timeout.into()))?;
            Ok(is_blocked?)
        };
        let began = Instant::now();
        while self.with_writer(is_blocked).await? {
            ensure!(began.elapsed() < PURGE_TIMEOUT, "another process keeps reading the database");
            tokio::time::sleep(10 * PURGE_TURN).await;
        }
        Ok(())
    }

    /// Writes the database as it is at one instant to a new file. Writers are not held up.
    pub(super) async fn copy_to(&self, path: &Path) -> Result<()> {
        let path = path.to_owned();
        self.read(move |database| Ok(linegauge_sqlite::copy(database, &path)?)).await
    }

    async fn with_writer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut writer = self.writer.clone().lock_owned().await;
        let work = move || work(&mut writer);
        if self.path.is_none() { work() } else { spawn_blocking(work).await? }
    }
}
