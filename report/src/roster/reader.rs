//! From a row's cells to its agent, dates and labels.

use linegauge_schemas::Name;
use linegauge_schemas::plan::{Labels, ZoneLookup};

use super::columns::{Column, Meaning};
use super::dates::Dates;
use super::notes::Remark;
use super::offsets::Offsets;
use super::rates::{Rate, Rates};
use super::sheet::FORMULA_ERRORS;
use super::{Row, whole_number};

const MAX_VALUE_CHARS: usize = 200;

const TOTALS: [&str; 9] =
    ["total", "totals", "subtotal", "sum", "totaal", "totale", "totalt", "gesamt", "summe"];

/// Reads the rows of one file.
pub(super) struct Reader {
    pub(super) columns: Vec<Column>,
    pub(super) dates: Dates,
    pub(super) rates: Rates,
    pub(super) offsets: Option<Offsets>,
}

impl Reader {
    /// The row and its warnings, or its first mistake.
    pub(super) fn row(
        &self,
        number: u64,
        cells: &[String],
        zones: ZoneLookup<'_>,
    ) -> Result<(Row, Vec<Remark>), Remark> {
        let has_header =
            |index| self.columns.binary_search_by_key(&index, |column| column.index).is_ok();
        if let Some((_, stray)) =
            cells.iter().enumerate().find(|(index, cell)| !cell.is_empty() && !has_header(*index))
        {
            let message = format!(
                "{stray:?} is under no header; name its column, or put quotes around a value that holds the separator"
            );
            return Err(Remark::new(number, "a value is under no header", message));
        }
        let mut agent = None;
        let mut from = None;
        let mut until = None;
        let mut labels = Labels::new();
        let mut unknown = Vec::new();
        let mut warnings = Vec::new();
        for column in self.columns.iter().filter(|column| !column.cell(cells).is_empty()) {
            let cell = column.cell(cells);
            let remark = |message: String| Remark::on_cell(number, &column.header, &message);
            let mut read = || {
                match &column.meaning {
                    Meaning::Agent => {
                        agent = Some(
                            identifier(cell)?.parse::<Name>().map_err(|error| error.to_string())?,
                        )
                    }
                    Meaning::From => from = Some(self.dates.read(cell)?),
                    Meaning::Until => until = Some(self.dates.read(cell)?),
                    Meaning::Rate(key, unit) => match self.rates.read(cell, unit.as_deref())? {
                        Rate::Known(rate) => labels.extend([(key.clone(), rate)]),
                        Rate::Unknown(kind) => {
                            unknown.push(key.clone());
                            warnings.push(remark(format!(
                                "{cell:?} is {kind}, so {key} is left empty"
                            )));
                        }
                    },
                    Meaning::Zone(key) => labels.extend([(key.clone(), Self::zone(cell, zones)?)]),
                    Meaning::Text(key) => {
                        labels.extend([(key.clone(), identifier(cell)?.to_owned())])
                    }
                    Meaning::Ignored => {}
                }
                Ok(())
            };
            read().map_err(remark)?;
            if column.is_identifier() && whole_number(cell).is_some() {
                warnings.push(remark(format!(
                    "{cell:?} ends in .0, and is stored so; if it should not, format the column as text"
                )));
            }
        }
        if let Some(offsets) = &self.offsets {
            match offsets.zone(cells) {
                Ok(zone) => labels.extend(zone.map(|zone| (offsets.label.clone(), zone))),
                Err(message) => warnings.push(Remark::new(number, "offsets give no zone", message)),
            }
        }
        let no_agent = "the row names no agent";
        let agent = agent.ok_or_else(|| Remark::new(number, no_agent, no_agent))?;
        Ok((Row { number, agent, from, until, labels, unknown }, warnings))
    }

    /// The agent of a row that may have mistakes in its other cells.
    pub(super) fn agent(&self, cells: &[String]) -> Option<Name> {
        self.agent_cell(cells)?.parse().ok()
    }

    /// What stands for the agent in a row that sums up others, such as `Total` or `Acme Total`.
    pub(super) fn total<'a>(&self, cells: &'a [String]) -> Option<&'a str> {
        let is_total = |word: &str| TOTALS.iter().any(|total| total.eq_ignore_ascii_case(word));
        let first = || cells.iter().map(String::as_str).find(|cell| !cell.is_empty());
        match self.agent_cell(cells)? {
            // Further along, "Total" may be an ISP's name.
            "" => first().filter(|cell| is_total(cell) && *cell == cells[0]),
            cell => cell.split([' ', ':']).any(is_total).then_some(cell),
        }
    }

    fn agent_cell<'a>(&self, cells: &'a [String]) -> Option<&'a str> {
        let column = self.columns.iter().find(|column| matches!(column.meaning, Meaning::Agent));
        Some(column?.cell(cells))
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
    } else if FORMULA_ERRORS.contains(&cell) {
        Err(format!("{cell:?} is a formula's error; mend it or empty the cell"))
    } else if cell.chars().count() > MAX_VALUE_CHARS {
        Err(format!(
            "the value is over {MAX_VALUE_CHARS} characters long; a closing quote may be missing"
        ))
    } else if cell.contains(|letter: char| letter.is_control() && !letter.is_whitespace()) {
        Err(format!("{cell:?} has a control character in it; type it again"))
    } else {
        Ok(cell)
    }
}
