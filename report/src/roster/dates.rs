//! Dates in the spellings that spreadsheets give them.

use jiff::civil::{Date, DateTime, Time};
use jiff::{Span, Timestamp};
use linegauge_schemas::api::DateOrder;
use linegauge_schemas::calendar::Moment;

use super::memo::Memo;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Spreadsheets count days from here.
const SERIAL_EPOCH: Date = jiff::civil::date(1899, 12, 30);

/// Reads the dates of one file.
pub(super) struct Dates {
    /// The order given, or else the order of the file's unambiguous dates.
    pub(super) order: Option<DateOrder>,
    /// Whether the file has unambiguous dates in both orders.
    is_mixed: bool,
    is_given: bool,
    memo: Memo<Result<Moment, String>>,
}

impl Dates {
    pub(super) fn new(given: Option<DateOrder>, cells: impl Iterator<Item = String>) -> Self {
        let memo = Memo::default();
        let clear_order = |cell: String| match memo.get(&cell, || readings(&cell)) {
            [Some(_), None] => Some(DateOrder::Dmy),
            [None, Some(_)] => Some(DateOrder::Mdy),
            _ => None,
        };
        let mut orders: Vec<_> = cells.filter_map(clear_order).collect();
        orders.dedup();
        Self {
            order: given.or(orders.first().copied()),
            is_mixed: given.is_none() && orders.len() > 1,
            is_given: given.is_some(),
            memo: Memo::default(),
        }
    }

    pub(super) fn read(&self, cell: &str) -> Result<Moment, String> {
        self.memo.get(cell, || self.parse(cell))
    }

    fn parse(&self, cell: &str) -> Result<Moment, String> {
        if let Ok(time) = cell.replace(" UTC", "Z").parse::<Timestamp>() {
            return Ok(time.into());
        }
        if !self.is_given && cell.len() == 8 && Date::strptime("%y-%m-%d", cell).is_ok() {
            return Err(format!(
                "{cell:?} could have the year first or last; write it in full, or give --dates dmy or --dates mdy"
            ));
        }
        let reading = match (readings(cell), self.order) {
            ([day_first, month_first], _) if day_first == month_first => day_first,
            _ if self.is_mixed => {
                return Err(format!(
                    "{cell:?} is in a file with dates of both orders; write them like 2026-03-01"
                ));
            }
            ([day_first, _], Some(DateOrder::Dmy)) => day_first,
            ([_, month_first], Some(_)) => month_first,
            // Dates written with dots are never month-first.
            ([day_first, _], None) if !cell.contains(['/', '-']) => day_first,
            _ => {
                return Err(format!(
                    "{cell:?} could have the day or the month first; give --dates dmy or --dates mdy"
                ));
            }
        };
        reading
            .map(Moment::from)
            .ok_or_else(|| format!("{cell:?} is not a date; write it like 2026-03-01"))
    }
}

/// The cell with the day first, and with the month first. They agree if it has only one reading.
fn readings(cell: &str) -> [Option<DateTime>; 2] {
    let cell = cell.to_lowercase();
    let Some((date, time)) = split_time(&cell) else { return [None; 2] };
    let is_weekday = |word: &str| {
        ["mon", "tue", "wed", "thu", "fri", "sat", "sun"].iter().any(|day| word.starts_with(day))
    };
    let words: Vec<&str> = date
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty() && !is_weekday(word))
        .collect();
    let dates = match words[..] {
        [digits] if digits.len() == 8 && digits.is_ascii() => {
            [day(&digits[..4], &digits[4..6], &digits[6..]); 2]
        }
        [serial] if serial.len() == 5 => [from_serial(serial); 2],
        [year, month, date]
            if year.len() == 4
                && year.starts_with(['1', '2'])
                && !year.ends_with(char::is_alphabetic) =>
        {
            [day(year, month, date); 2]
        }
        [first, second, year] if month_named(first).is_some() => [day(year, first, second); 2],
        [first, second, year] if month_named(second).is_some() => [day(year, second, first); 2],
        [first, second, year] => [day(year, second, first), day(year, first, second)],
        _ => [None; 2],
    };
    dates.map(|date| Some(date?.to_datetime(time)))
}

/// Takes a time such as `18:30:00` or `6:30 pm` off the end.
fn split_time(cell: &str) -> Option<(&str, Time)> {
    let Some(colon) = cell.find(':') else { return Some((cell, Time::midnight())) };
    let (date, _) = cell[..colon].rsplit_once([' ', 't'])?;
    let time = &cell[date.len() + 1..];
    let formats = ["%H:%M", "%H:%M:%S%.f", "%I:%M %p", "%I:%M:%S %p"];
    Some((date, formats.iter().find_map(|format| Time::strptime(format, time).ok())?))
}

fn day(year: &str, month: &str, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, year @ ..70) => 2000 + year,
        (2, year) => 1900 + year,
        (4, year @ 1900..) => year,
        _ => return None,
    };
    let day = ["st", "nd", "rd", "th"]
        .iter()
        .find_map(|ordinal| day.strip_suffix(ordinal))
        .unwrap_or(day);
    Date::new(year, month_named(month).or(month.parse().ok())?, day.parse().ok()?).ok()
}

fn month_named(word: &str) -> Option<i8> {
    (1..)
        .zip(MONTHS)
        .find(|(_, name)| word.len() >= 3 && name.starts_with(word))
        .map(|(month, _)| month)
}

/// A date in a cell that was formatted as a number, from 1982 to 2064.
fn from_serial(digits: &str) -> Option<Date> {
    let days: i32 = digits.parse().ok().filter(|days| (30_000..60_000).contains(days))?;
    SERIAL_EPOCH.checked_add(Span::new().days(days)).ok()
}
