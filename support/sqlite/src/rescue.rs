//! Moving a database into memory when its file fails, and back when it can be written again.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::types::Value;
use rusqlite::{Connection, ErrorCode, OpenFlags, params_from_iter};

use crate::{Cause, Format, OpenError, migrate, try_in_memory, try_open, version};

/// What is wrong with a database's file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Its disk is full, read-only or failing, or another process keeps it locked.
    Unwritable,
    /// Its content is damaged.
    Damaged,
}

impl Fault {
    /// The file fault that an error indicates; `None` if the error is in the statement.
    pub fn of(error: &rusqlite::Error) -> Option<Self> {
        use ErrorCode::*;
        match error.sqlite_error_code()? {
            DatabaseCorrupt | NotADatabase => Some(Self::Damaged),
            DiskFull | DatabaseBusy | ReadOnly | SystemIoFailure | CannotOpen
            | PermissionDenied => Some(Self::Unwritable),
            _ => None,
        }
    }
}

/// All that could be read of a database, in memory and at the current version.
#[derive(Debug)]
pub struct Rescued {
    /// The copy.
    pub connection: Connection,
    /// Whether every row could be read.
    pub is_whole: bool,
}

/// Reads a database without writing to its disk. No connection to it may be open.
pub fn rescue(path: &Path, format: Format<'_>) -> Result<Rescued, OpenError> {
    try_rescue(path, format).map_err(OpenError::at(path))
}

fn try_rescue(path: &Path, format: Format<'_>) -> Result<Rescued, Cause> {
    let Some((source, found)) = open_to_read(path) else {
        return Ok(Rescued { connection: try_in_memory(format)?, is_whole: false });
    };
    // It can be put back only into a file with pages of the same size.
    let mut connection = try_in_memory(Format {
        migrations: format.migrations.get(..found as usize).ok_or(Cause::TooNew(found))?,
        page_bytes: page_bytes(&source).unwrap_or(format.page_bytes),
    })?;
    let tables: Vec<String> = connection
        .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY rowid")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    let mut is_whole = true;
    for table in tables {
        // Reading stops at the first damaged page, so the rest is approached from the far end.
        if copy_rows(&source, &connection, &table, "").is_err() {
            copy_rows(&source, &connection, &table, "ORDER BY rowid DESC").ok();
            is_whole = false;
        }
    }
    migrate(&mut connection, format.migrations)?;
    Ok(Rescued { connection, is_whole })
}

fn page_bytes(database: &Connection) -> rusqlite::Result<u32> {
    database.pragma_query_value(None, "page_size", |row| row.get(0))
}

/// Opens a database read-only. A write-ahead log's index is normally a shared file, so the fallback
/// modes keep it in memory and take no locks.
fn open_to_read(path: &Path) -> Option<(Connection, u32)> {
    let modes = [("unix", "normal"), ("unix-none", "exclusive")];
    modes
        .into_iter()
        .find_map(|(system, locking)| {
            let source =
                Connection::open_with_flags_and_vfs(path, OpenFlags::SQLITE_OPEN_READ_ONLY, system)
                    .ok()?;
            source.pragma_update(None, "locking_mode", locking).ok()?;
            version(&source).ok().map(|found| (source, found))
        })
        .or_else(|| {
            let escaped: String = path
                .as_os_str()
                .as_encoded_bytes()
                .iter()
                .map(|byte| format!("%{byte:02x}"))
                .collect();
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            let source =
                Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags).ok()?;
            version(&source).ok().map(|found| (source, found))
        })
}

/// A row that breaks a constraint is left out, and makes the result an error.
fn copy_rows(from: &Connection, to: &Connection, table: &str, order: &str) -> rusqlite::Result<()> {
    let mut query = from.prepare(&format!("SELECT * FROM {table} {order}"))?;
    let columns = query.column_count();
    let places = vec!["?"; columns].join(", ");
    let mut insert = to.prepare(&format!("INSERT OR IGNORE INTO {table} VALUES ({places})"))?;
    let mut rows = query.query([])?;
    let mut outcome = Ok(());
    while let Some(row) = rows.next()? {
        let values: Result<Vec<Value>, _> = (0..columns).map(|column| row.get(column)).collect();
        outcome = outcome
            .and(values.and_then(|values| insert.execute(params_from_iter(values))).map(drop));
    }
    outcome
}

/// Makes a file hold what is in `memory`, in one transaction, and returns a connection to it.
/// A damaged file is first moved aside, with `.damaged` added to its name.
pub fn put_back(
    memory: &Connection,
    path: &Path,
    format: Format<'_>,
    fault: Fault,
) -> Result<Connection, OpenError> {
    let put = || -> Result<Connection, Cause> {
        if fault == Fault::Damaged {
            set_aside(path)?;
        }
        let mut connection = try_open(path, Format { page_bytes: page_bytes(memory)?, ..format })?;
        let step = Backup::new(memory, &mut connection)?.step(-1)?;
        if step == StepResult::Done {
            Ok(connection)
        } else {
            Err(std::io::Error::from(ErrorKind::ResourceBusy).into())
        }
    };
    put().map_err(OpenError::at(path))
}

fn set_aside(path: &Path) -> std::io::Result<()> {
    let beside = |ending: &str| {
        let mut name = path.as_os_str().to_owned();
        name.push(ending);
        PathBuf::from(name)
    };
    let logs =
        ["-wal", "-shm", "-journal"].into_iter().map(|ending| fs::remove_file(beside(ending)));
    let moved = std::iter::once_with(|| fs::rename(path, beside(".damaged")));
    logs.chain(moved)
        .filter(|done| !done.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound))
        .collect()
}
