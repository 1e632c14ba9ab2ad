//! The owner's pause. It is a file, so it outlasts a reboot and any script can make it.

use std::io::{self, ErrorKind};
use std::path::Path;

use jiff::Timestamp;

const FILE: &str = "paused";

/// When the pause that is in force will end by the system's clock; `MAX` if only `resume` ends it.
pub(crate) fn until(folder: &Path) -> Option<Timestamp> {
    let path = folder.join(FILE);
    let end = std::fs::read_to_string(&path).ok().and_then(|text| text.trim().parse().ok());
    Some(end.unwrap_or(Timestamp::MAX)).filter(|end| path.exists() && *end > Timestamp::now())
}

pub(crate) fn begin(folder: &Path, until: Option<Timestamp>) -> io::Result<()> {
    linegauge_sqlite::write_whole(
        &folder.join(FILE),
        &until.map(|end| format!("{end:.0}\n")).unwrap_or_default(),
    )
}

pub(crate) fn end(folder: &Path) -> io::Result<()> {
    std::fs::remove_file(folder.join(FILE))
        .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
