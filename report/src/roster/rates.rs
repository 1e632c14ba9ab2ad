//! Rates, with either decimal mark and with marks between the thousands.

use linegauge_schemas::api::DecimalMark;
use linegauge_schemas::units::BitRate;

use super::memo::Memo;

/// Reads the rates of one file.
pub(super) struct Rates {
    /// The decimal mark given, or else the mark of the file's unambiguous numbers.
    mark: Option<char>,
    /// By the column's unit and the cell.
    memo: Memo<Result<String, String>>,
}

impl Rates {
    pub(super) fn new(given: Option<DecimalMark>, cells: impl Iterator<Item = String>) -> Self {
        let mut marks: Vec<_> = cells
            .filter(|cell| cell.contains([',', '.']))
            .filter_map(|cell| clear_mark(&split(&cell).0))
            .collect();
        marks.dedup();
        let given = given.map(|mark| if mark == DecimalMark::Comma { ',' } else { '.' });
        Self {
            mark: given.or(marks.first().copied().filter(|_| marks.len() == 1)),
            memo: Memo::default(),
        }
    }

    pub(super) fn mark(&self) -> Option<DecimalMark> {
        self.mark.map(|mark| if mark == ',' { DecimalMark::Comma } else { DecimalMark::Point })
    }

    /// The rate as a label spells it.
    pub(super) fn read(&self, cell: &str, column_unit: Option<&str>) -> Result<String, String> {
        let key = [column_unit.unwrap_or_default(), " ", cell].concat();
        self.memo.get(&key, || self.parse(cell, column_unit).map(|rate| rate.to_string()))
    }

    fn parse(&self, cell: &str, column_unit: Option<&str>) -> Result<BitRate, String> {
        let (number, unit) = split(cell);
        let not_a_rate = || format!("{cell:?} is not a rate; write it like 100 Mbit/s");
        if number.is_empty() {
            return Err(not_a_rate());
        }
        let unit = Some(unit).filter(|unit| !unit.is_empty()).or(column_unit).ok_or_else(|| {
            format!("{cell:?} has no unit; add one here or to the header, like \"down (Mbit/s)\"")
        })?;
        let mark = match clear_mark(&number).or(self.mark) {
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
        // A header in capitals makes MBPS of Mbps.
        let is_upper_case = !unit.contains(char::is_lowercase) && unit.ends_with("BPS");
        let unit = if is_upper_case { unit.replace("BPS", "bps") } else { unit.to_owned() };
        let rate =
            format!("0{}.{fraction} {unit}", whole.replace([',', '.'], "")).parse::<BitRate>();
        match rate.map_err(|error| error.to_string())? {
            rate if rate.bps() < 1000 => Err(format!(
                "{cell:?} is too low for a line; leave the cell empty if the rate is not known"
            )),
            rate => Ok(rate),
        }
    }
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
