//! The roster: a CSV inventory of the lines, with effective dates.
//!
//! Where a file could be read two ways, it is refused with the row, the value and the remedy.

mod columns;
mod dates;
mod history;
mod rates;
mod sheet;

use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterColumn, RosterQuery};
use linegauge_schemas::calendar::Moment;
use linegauge_schemas::plan::{Labels, Problem, Problems, ZoneLookup};

pub use history::{Known, changes, overlay};

use columns::{Column, Meaning};
use dates::Dates;
use rates::Rates;
use sheet::Sheet;

const MAX_PROBLEMS: usize = 30;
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

/// Reads a CSV file as spreadsheets save it.
pub fn read(file: &[u8], options: &RosterQuery, zones: ZoneLookup<'_>) -> Result<Roster, Problems> {
    let sheet = Sheet::read(file).map_err(|problem| Problems(vec![problem]))?;
    let columns = columns::read(&sheet.header.1)
        .map_err(|message| Problems(vec![Problem { line: sheet.header.0, message }]))?;
    let cells = |wanted: fn(&Meaning) -> bool| {
        let columns = columns.iter().filter(move |column| wanted(&column.meaning));
        columns.flat_map(|column| sheet.rows.iter().map(|(_, cells)| column.cell(cells)))
    };
    let reader = Reader {
        dates: Dates::new(
            options.dates,
            cells(|meaning| matches!(meaning, Meaning::From | Meaning::Until)),
        ),
        rates: Rates::new(options.decimal, cells(|meaning| matches!(meaning, Meaning::Rate(..)))),
        columns: &columns,
        zones,
    };
    let mut rows = Vec::new();
    let mut problems = Vec::new();
    for (number, cells) in &sheet.rows {
        match reader.row(*number, cells) {
            Ok(row) => rows.push(row),
            Err(message) => problems.push(Problem { line: *number, message }),
        }
    }
    if sheet.rows.is_empty() {
        problems.push(Problem {
            line: sheet.header.0,
            message: "no rows follow the header".to_owned(),
        });
    }
    let labels = columns.iter().filter_map(|column| match &column.meaning {
        Meaning::Rate(key, _) | Meaning::Zone(key) | Meaning::Text(key) => Some(key.clone()),
        Meaning::Agent | Meaning::From | Meaning::Until => None,
    });
    let described = columns.iter().map(Column::describe).collect();
    fail_on_problems(problems, Roster { columns: described, labels: labels.collect(), rows })
}

/// Returns `value` if there are no problems, and otherwise the first `MAX_PROBLEMS` of them.
fn fail_on_problems<T>(mut problems: Vec<Problem>, value: T) -> Result<T, Problems> {
    problems.sort();
    problems.dedup_by_key(|problem| problem.line);
    if problems.len() > MAX_PROBLEMS {
        let more = problems.split_off(MAX_PROBLEMS);
        let message = format!("{} more rows have mistakes, from this one on", more.len());
        problems.push(Problem { line: more[0].line, message });
    }
    if problems.is_empty() { Ok(value) } else { Err(Problems(problems)) }
}

struct Reader<'a> {
    columns: &'a [Column],
    dates: Dates,
    rates: Rates,
    zones: ZoneLookup<'a>,
}

impl Reader<'_> {
    fn row(&self, number: u64, cells: &[String]) -> Result<Row, String> {
        let has_header = |index| self.columns.iter().any(|column| column.index == index);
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
                    Meaning::Rate(key, unit) => labels.extend([(
                        key.clone(),
                        self.rates.read(cell, unit.as_deref())?.to_string(),
                    )]),
                    Meaning::Zone(key) => labels.extend([(key.clone(), self.zone(cell)?)]),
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

    fn zone(&self, cell: &str) -> Result<String, String> {
        let zone = (self.zones)(&cell.replace(' ', "_"));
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
    if cell.split_once("E+").is_some_and(|(number, power)| is_digits(number) && is_digits(power)) {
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
