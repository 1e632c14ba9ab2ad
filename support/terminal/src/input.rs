//! Reading the files that a command is given.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::plan::{CheckedPlan, MAX_PLAN_BYTES, Plan, ZoneLookup};
use linegauge_schemas::{PeerKey, parse_key_file};

use crate::bad_input;

/// Reads and checks a plan, printing its warnings. Its schedules must fire after `from`.
pub fn check_plan(path: &Path, zones: ZoneLookup<'_>, from: Timestamp) -> Result<CheckedPlan> {
    let checked = Plan::check(&read(path)?, zones, from)
        .map_err(|problems| bad_input(problems.in_file(path.display())))?;
    for warning in &checked.warnings {
        eprintln!("{}:{}: warning: {}", path.display(), warning.line, warning.message);
    }
    Ok(checked)
}

/// Reads a key file. The result is never empty.
pub fn read_keys(path: &Path) -> Result<Vec<PeerKey>> {
    parse_key_file(&read(path)?).map_err(|error| bad_input(format!("{}: {error}", path.display())))
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    read_file(path, MAX_PLAN_BYTES)
}

/// Stops one byte past `most`, so that a wrong path cannot fill the memory.
pub fn read_file(path: &Path, most: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(most as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| bad_input(format!("cannot read {}: {error}", path.display())))?;
    Ok(bytes)
}
