//! Rates, with either decimal mark and with marks between the thousands.

use linegauge_schemas::api::{DecimalMark, RosterQuery};
use linegauge_schemas::units::BitRate;

use super::memo::Memo;
use super::sheet::FORMULA_ERRORS;

/// What people put where they have no rate. A cell of only dashes or the like is one too.
const PLACEHOLDERS: [&str; 12] = [
    "remove", "removed", "n/a", "na", "n.a.", "nan", "null", "none", "unknown", "tbd", "tbc", "\\n",
];

/// What a cell says.
#[derive(Clone)]
pub(super) enum Rate {
    /// As a label spells it.
    Known(String),
    /// What the cell has instead.
    Unknown(&'static str),
}

/// Reads the rates of one file.
pub(super) struct Rates {
    /// The decimal mark given, or else the mark of the file's unambiguous numbers.
    mark: Option<char>,
    /// For the rates that have no unit of their own or of their column.
    unit: Option<String>,
    /// By the column's unit and the cell.
    memo: Memo<Result<Rate, String>>,
}

impl Rates {
    pub(super) fn new(
        options: &RosterQuery,
        cells: impl Iterator<Item = String>,
    ) -> Result<Self, String> {
        let is_unit =
            |unit: &&String| unit.starts_with(char::is_alphabetic) && rate("1", unit).is_ok();
        if let Some(unit) = options.unit.as_ref().filter(|unit| !is_unit(unit)) {
            return Err(format!(
                "--unit {unit:?} is not a rate's unit; give kbit/s, Mbit/s or Gbit/s"
            ));
        }
        let mut marks: Vec<_> = cells
            .filter(|cell| cell.contains([',', '.']))
            .filter_map(|cell| clear_mark(&split(&cell).0))
            .collect();
        marks.dedup();
        let given = options.decimal.map(|mark| if mark == DecimalMark::Comma { ',' } else { '.' });
        Ok(Self {
            unit: options.unit.clone(),
            mark: given.or(marks.first().copied().filter(|_| marks.len() == 1)),
            memo: Memo::default(),
        })
    }

    pub(super) fn mark(&self) -> Option<DecimalMark> {
        self.mark.map(|mark| if mark == ',' { DecimalMark::Comma } else { DecimalMark::Point })
    }

    pub(super) fn read(&self, cell: &str, column_unit: Option<&str>) -> Result<Rate, String> {
        let key = [column_unit.unwrap_or_default(), " ", cell].concat();
        self.memo.get(&key, || {
            // The FCC puts ranges in brackets, and also a rate that goes with a range.
            let cell =
                cell.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(cell);
            if is_placeholder(cell) {
                return Ok(Rate::Unknown("a placeholder"));
            }
            if is_range(cell) {
                return Ok(Rate::Unknown("a range"));
            }
            let rate = self.parse(cell, column_unit.or(self.unit.as_deref()))?;
            Ok(Rate::Known(rate.to_string()))
        })
    }

    fn parse(&self, cell: &str, column_unit: Option<&str>) -> Result<BitRate, String> {
        let (number, rest) = split(cell);
        let (exponent, unit) = split_exponent(rest);
        let not_a_rate = || format!("{cell:?} is not a rate; write it like 100 Mbit/s");
        if number.is_empty() {
            return Err(not_a_rate());
        }
        let unit = Some(unit).filter(|unit| !unit.is_empty()).or(column_unit).ok_or_else(|| {
            format!("{cell:?} has no unit; give --unit Mbit/s, or put the unit in the header, like \"down (Mbit/s)\"")
        })?;
        // Scientific notation has no thousands.
        let only_mark = exponent.and(number.chars().rfind(|letter| matches!(letter, ',' | '.')));
        let mark = match only_mark.or(clear_mark(&number)).or(self.mark) {
            None if number.contains([',', '.']) => {
                return Err(format!(
                    "{cell:?} could have decimals or thousands; give --decimal point or --decimal comma"
                ));
            }
            mark => mark.unwrap_or('.'),
        };
        let (whole, fraction) = number.split_once(mark).unwrap_or((&number, "0"));
        let mut groups = whole.split([',', '.']);
        let is_grouped_well = groups.next().is_some() && groups.all(|group| group.len() == 3);
        if !is_grouped_well || fraction.contains([',', '.']) {
            return Err(not_a_rate());
        }
        let mut decimal = format!("0{}.{fraction}", whole.replace([',', '.'], ""));
        if let Some(exponent) = exponent {
            let value = format!("{decimal}e{exponent}").parse::<f64>().map_err(|_| not_a_rate())?;
            decimal = value.to_string();
        }
        match rate(&decimal, unit)? {
            rate if rate.bps() < 1000 => Err(format!(
                "{cell:?} is too low for a line; leave the cell empty if the rate is not known"
            )),
            rate => Ok(rate),
        }
    }
}

fn rate(number: &str, unit: &str) -> Result<BitRate, String> {
    // A header in capitals makes MBPS of Mbps.
    let is_upper_case = !unit.contains(char::is_lowercase) && unit.ends_with("BPS");
    let unit = if is_upper_case { unit.replace("BPS", "bps") } else { unit.to_owned() };
    format!("{number} {unit}").parse::<BitRate>().map_err(|error| error.to_string())
}

fn is_placeholder(cell: &str) -> bool {
    let is_zero = cell.starts_with('0') && !cell.contains(|letter| matches!(letter, '1'..='9'));
    is_zero
        || !cell.contains(char::is_alphanumeric)
        || FORMULA_ERRORS.contains(&cell)
        || PLACEHOLDERS.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Such as `1.1 - 3.0`, `10 to 20 Mbit/s` or `<1`.
fn is_range(cell: &str) -> bool {
    let is_number = |text: &str| !split(text.trim()).0.is_empty();
    let ends = ["-", "–", "—", " to "].iter().find_map(|dash| cell.split_once(dash));
    ends.is_some_and(|(low, high)| is_number(low) && !low.ends_with(['E', 'e']) && is_number(high))
        || cell.strip_prefix(['<', '>', '≤', '≥']).is_some_and(is_number)
}

/// Takes the exponent of `1.0E+01` off what follows a number.
fn split_exponent(rest: &str) -> (Option<i8>, &str) {
    let parts = rest.strip_prefix(['E', 'e']).and_then(|rest| {
        let end = rest.find(|letter| !matches!(letter, '0'..='9' | '+' | '-'));
        let (exponent, unit) = rest.split_at(end.unwrap_or(rest.len()));
        Some((Some(exponent.parse().ok()?), unit.trim_start()))
    });
    parts.unwrap_or((None, rest))
}

/// The number, without spaces or apostrophes between its thousands, and what follows it.
fn split(cell: &str) -> (String, &str) {
    let is_gap = |letter: char| matches!(letter, ' ' | '\'' | '’');
    let end = cell.find(|letter: char| {
        !letter.is_ascii_digit() && !matches!(letter, ',' | '.') && !is_gap(letter)
    });
    let (number, unit) = cell.split_at(end.unwrap_or(cell.len()));
    let mut groups = number.trim_end().split(is_gap).skip(1);
    let is_grouped_well =
        groups.all(|group| group.split([',', '.']).next().is_some_and(|digits| digits.len() == 3));
    let has_digits = number.contains(|letter: char| letter.is_ascii_digit());
    (if is_grouped_well && has_digits { number.replace(is_gap, "") } else { String::new() }, unit)
}

/// The decimal mark of a number; `None` if it has none or is ambiguous, like `1,000`.
fn clear_mark(number: &str) -> Option<char> {
    let (before, after) = number.rsplit_once([',', '.'])?;
    let last = char::from(number.as_bytes()[before.len()]);
    if before.contains(last) {
        return Some(if last == ',' { '.' } else { ',' });
    }
    let could_be_thousands =
        after.len() == 3 && (1..=3).contains(&before.len()) && !before.starts_with('0');
    (!could_be_thousands).then_some(last)
}
