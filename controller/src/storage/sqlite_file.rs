//! One SQLite file, used from async code.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use linegauge_sqlite::{Format, check_room, open_as_it_is};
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

const IN_MEMORY: &str = "a database in memory has a writer";

/// One connection for writing and several for reading, so that a reader never waits for a commit.
pub(super) struct SqliteFile {
    /// `None` in memory, where the writer does everything on the caller's thread, so that a
    /// simulation repeats exactly.
    place: Option<Arc<Place>>,
    format: Format<'static>,
    /// `None` until the disk has taken writes.
    writer: Arc<tokio::sync::Mutex<Option<Connection>>>,
    has_writer: AtomicBool,
    idle_readers: Arc<Mutex<Vec<Connection>>>,
    readers: Arc<Semaphore>,
}

/// A path, and the file that was there when it was opened.
struct Place {
    path: PathBuf,
    inode: u64,
}

impl Place {
    fn of(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), inode: path.metadata()?.ino() })
    }

    /// SQLite would go on committing to a file that has no name, and is gone once it is closed.
    fn require_unchanged(&self) -> Result<()> {
        ensure!(
            self.path.metadata().is_ok_and(|now| now.ino() == self.inode && now.len() > 0),
            "{} has been deleted, emptied or replaced; restart the controller",
            self.path.display()
        );
        Ok(())
    }
}

impl SqliteFile {
    /// A file on a disk that is full or read-only is opened for reading, and for writing as soon as
    /// that is possible.
    pub(super) fn open(path: Option<&Path>, format: Format<'static>) -> Result<Self> {
        let writer = match path {
            Some(path)
                if path.exists()
                    && let Err(error) = check_room(path) =>
            {
                require_format(path, format, &error)?;
                None
            }
            _ => Some(open_writer(path, format)?),
        };
        Ok(Self {
            place: path.map(Place::of).transpose()?.map(Arc::new),
            format,
            has_writer: writer.is_some().into(),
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
        let Some(place) = self.place.clone() else {
            return work(self.writer.lock().await.as_ref().expect(IN_MEMORY));
        };
        let turn = self.readers.clone().acquire_owned().await?;
        let idle = self.idle_readers.clone();
        let format = self.format;
        let has_writer = self.has_writer.load(Ordering::Relaxed);
        let read = move || {
            let spare = lock(&idle).pop();
            let reader = match spare {
                Some(reader) => reader,
                None => {
                    place.require_unchanged()?;
                    if !has_writer {
                        return work(&open_as_it_is(&place.path)?);
                    }
                    linegauge_sqlite::open(&place.path, format)?
                }
            };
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
        let Some(place) = self.place.clone() else {
            return work(writer.as_mut().expect(IN_MEMORY));
        };
        if writer.is_none() {
            *writer = Some(self.open_late_writer(place.clone()).await?);
            self.has_writer.store(true, Ordering::Relaxed);
        }
        let work = move || {
            place.require_unchanged()?;
            work(writer.as_mut().expect("the writer has been opened"))
        };
        spawn_blocking(work).await?
    }

    async fn open_late_writer(&self, place: Arc<Place>) -> Result<Connection> {
        check_room(&place.path)
            .with_context(|| format!("cannot write {}", place.path.display()))?;
        // It would share the read-only index of any reader that is open.
        let _no_readers = self.readers.acquire_many(MAX_READERS as u32).await?;
        let format = self.format;
        let open = move || {
            place.require_unchanged()?;
            open_writer(Some(&place.path), format)
        };
        spawn_blocking(open).await?
    }
}

fn open_writer(path: Option<&Path>, format: Format<'_>) -> Result<Connection> {
    let writer = match path {
        Some(path) => linegauge_sqlite::open(path, format)?,
        None => linegauge_sqlite::in_memory(format)?,
    };
    writer.execute_batch(WRITER_SETTINGS)?;
    writer.pragma_update(None, "wal_autocheckpoint", LOG_BYTES / format.page_bytes)?;
    Ok(writer)
}

/// A file that cannot be written cannot be migrated.
fn require_format(path: &Path, format: Format<'_>, cause: &std::io::Error) -> Result<()> {
    let found: u32 =
        open_as_it_is(path)?.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let path = path.display();
    ensure!(
        found as usize <= format.migrations.len(),
        "cannot open {path}: it has format version {found}, from a later release; upgrade to open it"
    );
    ensure!(
        found as usize == format.migrations.len(),
        "cannot migrate {path} from format version {found}: {cause}; make its disk writable first"
    );
    Ok(())
}
