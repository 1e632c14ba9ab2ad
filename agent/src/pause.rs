//! The owner's pause. It is a file, so it survives a reboot and any script can create it.

use std::fs::Permissions;
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use jiff::Timestamp;

const FILE: &str = "paused";

/// When the current pause ends, by the system clock; `MAX` if only `resume` ends it.
pub(crate) fn until(folder: &Path) -> Option<Timestamp> {
    let path = folder.join(FILE);
    let end = std::fs::read_to_string(&path).ok().and_then(|text| text.trim().parse().ok());
    Some(end.unwrap_or(Timestamp::MAX)).filter(|end| path.exists() && *end > Timestamp::now())
}

pub(crate) fn begin(folder: &Path, until: Option<Timestamp>) -> io::Result<()> {
    let path = folder.join(FILE);
    linegauge_sqlite::write_whole(
        &path,
        &until.map(|end| format!("{end:.0}\n")).unwrap_or_default(),
    )?;
    // Root may be writing it for an agent that runs as another user.
    std::fs::set_permissions(path, Permissions::from_mode(0o644))
}

pub(crate) fn end(folder: &Path) -> io::Result<()> {
    std::fs::remove_file(folder.join(FILE))
        .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
