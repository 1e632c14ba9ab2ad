//! Opens SQLite databases with durable commits and migrations, and salvages data from one that
//! fails.

mod files;
mod reading;
mod rescue;

use std::fs::{DirBuilder, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

pub use files::{copy, write_whole};
pub use reading::{check_room, open_as_it_is};
pub use rescue::{Fault, Rescued, put_back, rescue};

/// How long to wait for another process's write.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// A database that could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot open {}: {cause}", path.display())]
pub struct OpenError {
    path: PathBuf,
    cause: Cause,
}

impl OpenError {
    fn at<E: Into<Cause>>(path: &Path) -> impl Fn(E) -> Self {
        |cause| Self { path: path.to_owned(), cause: cause.into() }
    }

    /// What is wrong with the file or its disk, if that is the cause.
    pub fn fault(&self) -> Option<Fault> {
        match &self.cause {
            Cause::Sqlite(error) => Fault::of(error),
            Cause::Io(_) | Cause::TooNew(_) => None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("it has format version {0}, from a later release; upgrade to open it")]
    TooNew(u32),
}

/// What kind of database a file holds.
#[derive(Debug, Clone, Copy)]
pub struct Format<'a> {
    /// The SQL that takes it from each version to the next. The version is the number applied so
    /// far, so a released entry must never change.
    pub migrations: &'a [&'a str],
    /// The size of a new database's pages. One that exists keeps its own.
    pub page_bytes: u32,
}

impl<'a> Format<'a> {
    /// With SQLite's usual pages.
    pub const fn new(migrations: &'a [&'a str]) -> Self {
        Self { migrations, page_bytes: 4096 }
    }

    /// The format only as far as a file has it, so that opening the file does not migrate it.
    pub fn as_found_in(self, path: &Path) -> Result<Self, OpenError> {
        let found = version(&open_as_it_is(path)?).map_err(OpenError::at(path))?;
        Ok(Self {
            migrations: self.migrations.get(..found as usize).unwrap_or(self.migrations),
            ..self
        })
    }
}

/// Opens or creates a database that only its owner can read.
pub fn open(path: &Path, format: Format<'_>) -> Result<Connection, OpenError> {
    try_open(path, format).map_err(OpenError::at(path))
}

/// An empty database of the current version that is kept nowhere.
pub fn in_memory(format: Format<'_>) -> Result<Connection, OpenError> {
    try_in_memory(format).map_err(OpenError::at(Path::new(":memory:")))
}

fn try_in_memory(Format { migrations, page_bytes }: Format<'_>) -> Result<Connection, Cause> {
    let mut connection = Connection::open_in_memory()?;
    connection.pragma_update(None, "page_size", page_bytes)?;
    connection.pragma_update(None, "foreign_keys", true)?;
    migrate(&mut connection, migrations)?;
    Ok(connection)
}

fn try_open(
    path: &Path,
    Format { migrations, page_bytes }: Format<'_>,
) -> Result<Connection, Cause> {
    // Closing a file drops the locks that this process holds on it, so one that exists is left
    // for SQLite alone to open.
    if !path.exists() {
        if let Some(folder) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
    }
    let connect = || {
        let mut connection = Connection::open(path)?;
        connection.set_transaction_behavior(TransactionBehavior::Immediate);
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.pragma_update(None, "page_size", page_bytes).map(|()| connection)
    };
    let mut connection = connect()?;

    // Write-ahead logging needs shared memory maps, which JFFS2 lacks.
    if use_log(&connection).is_err() {
        // Only a connection that is exclusive from its first read can use a log without them.
        connection = connect()?;
        connection.pragma_update(None, "locking_mode", "exclusive")?;
        connection.pragma_update(None, "journal_mode", "truncate")?;
        connection.pragma_update(None, "locking_mode", "normal")?;
    }
    connection.pragma_update(None, "synchronous", "full")?;
    connection.pragma_update(None, "foreign_keys", true)?;

    if version(&connection)? as usize != migrations.len() {
        migrate(&mut connection, migrations)?;
    }
    Ok(connection)
}

/// When two processes switch a new file to write-ahead logging at once, SQLite refuses one of them
/// without waiting.
fn use_log(connection: &Connection) -> rusqlite::Result<u32> {
    let began = Instant::now();
    loop {
        match connection
            .pragma_update(None, "journal_mode", "wal")
            .and_then(|()| version(connection))
        {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && began.elapsed() < BUSY_TIMEOUT =>
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

fn migrate(connection: &mut Connection, migrations: &[&str]) -> Result<(), Cause> {
    let transaction = connection.transaction()?;
    let found = version(&transaction)?;
    for migration in migrations.get(found as usize..).ok_or(Cause::TooNew(found))? {
        transaction.execute_batch(migration)?;
    }
    transaction.pragma_update(None, "user_version", migrations.len() as u32)?;
    Ok(transaction.commit()?)
}

fn version(connection: &Connection) -> rusqlite::Result<u32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "CREATE TABLE t (a); INSERT INTO t VALUES (7)";
    const SECOND: &str = "ALTER TABLE t ADD b DEFAULT 1";

    #[test]
    fn migrations_run_once_and_a_later_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/test.db");
        open(&path, Format::new(&[FIRST])).unwrap();
        let sum = open(&path, Format::new(&[FIRST, SECOND])).unwrap().query_row(
            "SELECT sum(a + b) FROM t",
            [],
            |row| row.get(0),
        );
        assert_eq!(sum, Ok(8));
        assert!(
            open(&path, Format::new(&[FIRST])).unwrap_err().to_string().contains("later release")
        );
    }

    #[test]
    fn a_rollback_journal_is_used_where_a_log_cannot_be_shared() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("test.db");
        open(&path, Format::new(&[FIRST])).unwrap();
        // With a dead link in its place, the shared memory fails as it does on JFFS2.
        std::os::unix::fs::symlink("/nonexistent/shm", folder.path().join("test.db-shm")).unwrap();
        let database = open(&path, Format::new(&[FIRST, SECOND])).unwrap();
        let found = database.query_row(
            "SELECT a + b, journal_mode FROM t, pragma_journal_mode",
            [],
            |row| row.try_into(),
        );
        assert_eq!(found, Ok((8, "truncate".to_owned())));
    }

    #[test]
    fn several_can_open_a_new_file_at_once() {
        for _ in 0..20 {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("test.db");
            Connection::open(&path).unwrap().execute_batch("CREATE TABLE copied (a)").unwrap();
            let barrier = std::sync::Barrier::new(4);
            let open_and_hold = || {
                barrier.wait();
                let mode = open(&path, Format::new(&[FIRST])).map(|database| {
                    database.pragma_query_value(None, "journal_mode", |row| row.get::<_, String>(0))
                });
                assert_eq!(mode.unwrap().unwrap(), "wal");
            };
            std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(open_and_hold))));
        }
    }

    #[test]
    fn a_failed_migration_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("test.db");
        open(&path, Format::new(&[FIRST])).unwrap();
        assert!(open(&path, Format::new(&[FIRST, "DELETE FROM t; nonsense"])).is_err());
        assert_eq!(
            open(&path, Format::new(&[FIRST]))
                .unwrap()
                .query_row("SELECT a FROM t", [], |row| row.get(0)),
            Ok(7)
        );
    }
}
