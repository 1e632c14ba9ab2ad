//! A point in time, as a plan writes it.

use std::fmt;
use std::str::FromStr;

use jiff::civil::{Date, DateTime, Time};
use jiff::{SignedDuration, Timestamp};

use super::Zone;
use crate::text::{InvalidValue, invalid, written_as_text};

/// A date or a time on the plan's clock, or a time with an offset of its own.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment(Form);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Form {
    Day(Date),
    Local(DateTime),
    Exact(Timestamp),
}

impl Moment {
    /// The instant, which for a date is the start of that day.
    pub fn start(self, zone: &Zone) -> Option<Timestamp> {
        match self.0 {
            Form::Day(date) => zone.first_reaching(date.to_datetime(Time::midnight())),
            Form::Local(reading) => zone.first_reaching(reading),
            Form::Exact(instant) => Some(instant),
        }
    }

    /// Reads the edge of a period. Slots are whole seconds, so a fraction is rounded up.
    pub(crate) fn parse_edge(text: &str) -> Result<Self, InvalidValue> {
        let Ok(instant) = text.parse::<Timestamp>() else { return text.parse() };
        let second = instant.as_second() + i64::from(instant.subsec_nanosecond() > 0);
        Ok(Timestamp::from_second(second).unwrap_or(instant).into())
    }

    /// The earliest and the latest that it can start, in any zone.
    pub fn span(self) -> [Timestamp; 2] {
        let in_utc = self.start(&Zone::utc()).unwrap_or(Timestamp::MAX);
        let hours = if matches!(self.0, Form::Exact(_)) { [0, 0] } else { [-14, 12] };
        hours.map(|hours| in_utc.checked_add(SignedDuration::from_hours(hours)).unwrap_or(in_utc))
    }

    /// The instant, which for a date is the end of that day.
    pub fn end(self, zone: &Zone) -> Option<Timestamp> {
        match self.0 {
            Form::Day(date) => Self(Form::Day(date.tomorrow().ok()?)).start(zone),
            _ => self.start(zone),
        }
    }
}

impl From<Timestamp> for Moment {
    fn from(instant: Timestamp) -> Self {
        Self(Form::Exact(instant))
    }
}

/// Midnight stands for its whole day.
impl From<DateTime> for Moment {
    fn from(reading: DateTime) -> Self {
        Self(if reading.time() == Time::midnight() {
            Form::Day(reading.date())
        } else {
            Form::Local(reading)
        })
    }
}

/// `2027-03-01` or `2027-3-1`.
fn day(text: &str) -> Option<Date> {
    let (year, rest) = text.split_once('-').filter(|(year, _)| year.len() == 4)?;
    let (month, day) = rest.split_once('-')?;
    Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
}

impl FromStr for Moment {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let text = text.trim();
        // A zone in brackets would be read and then ignored.
        let form = match text.contains(':') {
            _ if text.contains('[') => None,
            true => text.parse().map(Form::Exact).or_else(|_| text.parse().map(Form::Local)).ok(),
            false => day(text).map(Form::Day),
        };
        let is_usable = |form: &Form| match form {
            Form::Day(date) => (2000..3000).contains(&date.year()),
            Form::Local(time) => {
                (2000..3000).contains(&time.year()) && time.subsec_nanosecond() == 0
            }
            Form::Exact(instant) => instant.subsec_nanosecond() == 0,
        };
        form.filter(is_usable).map(Self).ok_or_else(|| {
            invalid!("{text:?} is not a date or a time in whole seconds; write it like 2027-03-01, \"2027-03-01 19:00\" or 2027-03-01T19:00:00Z")
        })
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Form::Day(date) => date.fmt(f),
            Form::Local(reading) => reading.fmt(f),
            Form::Exact(instant) => instant.fmt(f),
        }
    }
}

written_as_text!(Moment, { "type": "string", "examples": ["2027-03-01", "2027-03-01 19:00", "2027-03-01T19:00:00Z"] });
