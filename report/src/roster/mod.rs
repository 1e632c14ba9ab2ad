//! The roster: a CSV inventory of the lines, with effective dates.
//!
//! Where a file could be read two ways, it is refused with the row, the value and the remedy.

mod columns;
mod dates;
mod history;
mod import;
mod index;
mod leavers;
mod memo;
mod notes;
mod offsets;
mod parts;
mod rates;
mod reader;
mod sheet;
mod spellings;
mod timeline;
mod validity;

use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterColumn, RosterQuery};
use linegauge_schemas::calendar::Moment;
use linegauge_schemas::plan::{Labels, Problems, ZoneLookup};

pub use history::{Known, changes, overlay};
pub use import::{Import, RosterStore};
pub use index::RosterFile;
pub use leavers::has_left;
pub use notes::summarise;

/// A file that has been read.
#[derive(Debug, Clone, PartialEq)]
pub struct Roster {
    /// What each column was taken for.
    pub columns: Vec<RosterColumn>,
    /// The labels that it has columns for.
    labels: Vec<Name>,
    /// The rows that are not empty.
    pub rows: Vec<Row>,
}

/// One row of the roster. An empty cell sets nothing.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    /// Its number, as a spreadsheet shows it.
    pub number: u64,
    /// The agent.
    pub agent: Name,
    /// The first day or time for which it holds.
    pub from: Option<Moment>,
    /// The last day, or the time at which it ceases to.
    pub until: Option<Moment>,
    /// Its other cells.
    pub labels: Labels,
    /// The rates for which it has a range or a placeholder, so that they have no value.
    pub unknown: Vec<Name>,
}

/// Reads a CSV file as spreadsheets save it. All its rows are in memory at once, so use
/// [`RosterFile`] for one that may be large.
pub fn read(file: &[u8], options: &RosterQuery, zones: ZoneLookup<'_>) -> Result<Roster, Problems> {
    Ok(RosterFile::read(file, options, zones)?.whole(zones))
}

/// A name without what spreadsheets change in it: leading zeros, case, and a whole number's `.0`.
fn normalised(name: &Name) -> String {
    let name = whole_number(name.as_str()).unwrap_or(name.as_str());
    name.trim_start_matches('0').to_lowercase()
}

/// The `447` of `447.0`, as a program writes an identifier that it took for a number.
fn whole_number(text: &str) -> Option<&str> {
    text.strip_suffix(".0").filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))
}
