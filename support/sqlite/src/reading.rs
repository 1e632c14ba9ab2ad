//! Reading a database as it is, whether or not its disk takes writes.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::{BUSY_TIMEOUT, OpenError, version};

/// Enough for a log's index, which takes 32 kB, and for a few commits.
const ROOM_BYTES: usize = 256 * 1024;

/// Fails unless some data can be written beside a database. Asking the file system for its free
/// space would miss quotas and read-only mounts.
pub fn check_room(database: &Path) -> io::Result<()> {
    static CHECKS: AtomicU64 = AtomicU64::new(0);
    let number = CHECKS.fetch_add(1, Ordering::Relaxed);
    let path = beside(database, &format!("-room-{}-{number}", std::process::id()));
    let mut file = File::create(&path)?;
    fs::remove_file(path)?;
    file.write_all(&vec![1; ROOM_BYTES])
}

/// Opens a database that exists, only to read it, and in the format that it has.
///
/// Close the connection soon. On a disk that takes no writes, it keeps the other connections of
/// this process from writing, and may miss what other processes write later.
pub fn open_as_it_is(path: &Path) -> Result<Connection, OpenError> {
    let has_log = beside(path, "-wal").exists();
    let open = |parameters: &str| {
        let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_CREATE);
        let connection = Connection::open_with_flags(uri(path, parameters), flags)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        // A log that was there stays as it is, and one that this makes goes again.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_log)?;
        version(&connection).map(|_| connection)
    };
    let opened = match (check_room(path), has_log) {
        (Ok(()), _) => open("mode=rw"),
        // SQLite then keeps the log's index in memory, unless a writer has one in the file.
        (Err(_), true) => open("mode=ro&readonly_shm=1").or_else(|_| {
            // This makes the index's file, which is missing, though it may get no room.
            open("mode=ro").or_else(|_| open("mode=ro&readonly_shm=1"))
        }),
        // With no log, the file is all that there is.
        (Err(_), false) => open("mode=ro&immutable=1"),
    };
    opened.map_err(OpenError::at(path))
}

fn beside(database: &Path, suffix: &str) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn uri(path: &Path, parameters: &str) -> String {
    let mut uri = "file:".to_owned();
    for byte in path.as_os_str().as_encoded_bytes() {
        write!(uri, "%{byte:02x}").expect("a string takes any text");
    }
    uri + "?" + parameters
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Format, open};

    #[test]
    fn reading_creates_nothing_whatever_the_path_is() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a?b#c%20 å.db");
        let files = || folder.path().read_dir().unwrap().count();
        assert!(open_as_it_is(&path).is_err());
        assert_eq!(files(), 0);

        open(&path, Format::new(&["CREATE TABLE t AS SELECT 7"])).unwrap();
        let found =
            open_as_it_is(&path).unwrap().query_row("SELECT * FROM t", [], |row| row.get(0));
        assert_eq!((found, files()), (Ok(7), 1));
    }
}
