//! The roster: a CSV inventory of the lines, with effective dates.
//!
//! Where a file could be read two ways, it is refused with the row, the value and the remedy.

mod columns;
mod dates;
mod history;
mod import;
mod index;
mod memo;
mod mistakes;
mod parts;
mod rates;
mod sheet;

use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterColumn, RosterQuery};
use linegauge_schemas::calendar::Moment;
use linegauge_schemas::plan::{Labels, Problems, ZoneLookup};

pub use history::{Known, changes, overlay};
pub use import::{Import, RosterStore};
pub use index::RosterFile;

use columns::{Column, Meaning};
use dates::Dates;
use rates::Rates;

const MAX_VALUE_CHARS: usize = 200;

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
}

/// Reads a CSV file as spreadsheets save it. All its rows are in memory at once, so use
/// [`RosterFile`] for one that may be large.
pub fn read(file: &[u8], options: &RosterQuery, zones: ZoneLookup<'_>) -> Result<Roster, Problems> {
    Ok(RosterFile::read(file, options, zones)?.whole(zones))
}

/// A name without what spreadsheets change in it: leading zeros, and case.
fn normalised(name: &Name) -> String {
    name.as_str().trim_start_matches('0').to_lowercase()
}

/// Reads the rows of one file.
struct Reader {
    columns: Vec<Column>,
    dates: Dates,
    rates: Rates,
}

impl Reader {
    fn row(&self, number: u64, cells: &[String], zones: ZoneLookup<'_>) -> Result<Row, String> {
        let has_header =
            |index| self.columns.binary_search_by_key(&index, |column| column.index).is_ok();
        if let Some((_, stray)) =
            cells.iter().enumerate().find(|(index, cell)| !cell.is_empty() && !has_header(*index))
        {
            return Err(format!(
                "{stray:?} is under no header; name its column, or put quotes around a value that holds the separator"
            ));
        }
        let mut agent = None;
        let mut from = None;
        let mut until = None;
        let mut labels = Labels::new();
        for column in self.columns.iter().filter(|column| !column.cell(cells).is_empty()) {
            let cell = column.cell(cells);
            let mut read = || {
                match &column.meaning {
                    Meaning::Agent => {
                        agent = Some(
                            identifier(cell)?.parse::<Name>().map_err(|error| error.to_string())?,
                        )
                    }
                    Meaning::From => from = Some(self.dates.read(cell)?),
                    Meaning::Until => until = Some(self.dates.read(cell)?),
                    Meaning::Rate(key, unit) => {
                        labels.extend([(key.clone(), self.rates.read(cell, unit.as_deref())?)])
                    }
                    Meaning::Zone(key) => labels.extend([(key.clone(), Self::zone(cell, zones)?)]),
                    Meaning::Text(key) => {
                        labels.extend([(key.clone(), identifier(cell)?.to_owned())])
                    }
                }
                Ok(())
            };
            read().map_err(|cause: String| format!("column {:?}: {cause}", column.header))?;
        }
        Ok(Row { number, agent: agent.ok_or("the row names no agent")?, from, until, labels })
    }

    fn zone(cell: &str, zones: ZoneLookup<'_>) -> Result<String, String> {
        let zone = zones(&cell.replace(' ', "_"));
        // The database's own "EST" and the like keep no summer time, which is seldom what is meant.
        let is_fixed = ["EST", "MST", "GMT"].iter().any(|name| name.eq_ignore_ascii_case(cell));
        let name = zone.filter(|_| !is_fixed).map(|zone| zone.name().to_owned());
        name.ok_or_else(|| {
            format!("{cell:?} is not a place's time zone; use a name such as Europe/London, or UTC")
        })
    }
}

/// Returns a text cell, unless a spreadsheet has visibly corrupted it.
fn identifier(cell: &str) -> Result<&str, String> {
    let is_digits = |text: &str| {
        !text.is_empty() && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','))
    };
    let is_power = |text: &str| text.strip_prefix('+').is_some_and(is_digits);
    if cell.split_once('E').is_some_and(|(number, power)| is_digits(number) && is_power(power)) {
        Err(format!(
            "{cell:?} is a long number that a spreadsheet has rounded; format the column as text and enter it again"
        ))
    } else if ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"].contains(&cell) {
        Err(format!("{cell} is a formula's error; mend it or empty the cell"))
    } else if cell.chars().count() > MAX_VALUE_CHARS {
        Err(format!(
            "the value is over {MAX_VALUE_CHARS} characters long; a closing quote may be missing"
        ))
    } else {
        Ok(cell)
    }
}
