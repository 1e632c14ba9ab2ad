//! Writing whole files that outlast a power cut, and that only their owner can read.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rusqlite::Connection;

use crate::OpenError;

/// Replaces a small file. A crash leaves the old content or the new.
pub fn write_whole(path: &Path, content: &str) -> io::Result<()> {
    let unfinished = path.with_added_extension("new");
    let mut file = create(&unfinished)?;
    file.write_all(content.as_bytes())?;
    file.sync_all()?;
    fs::rename(&unfinished, path)?;
    File::open(path.with_file_name("."))?.sync_all()
}

/// Writes a database as it is at one instant to a new file.
pub fn copy(database: &Connection, path: &Path) -> Result<(), OpenError> {
    let file = create(path).map_err(OpenError::at(path))?;
    // As bytes, since a path need not be UTF-8.
    let name = path.as_os_str().as_encoded_bytes();
    database.execute("VACUUM INTO CAST(? AS TEXT)", [name]).map_err(OpenError::at(path))?;
    file.sync_all().map_err(OpenError::at(path))
}

fn create(path: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)
}
