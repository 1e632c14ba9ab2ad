//! Windows: the times of the week, on the local clock, when a schedule may start tests.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};
use serde::Deserialize;

use crate::text::{InvalidValue, invalid, written_as_text};

const MINUTES_A_DAY: i64 = 24 * 60;
const DAY_NAMES: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A time of the week. It includes `from`, excludes `to`, and may cross midnight.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Window {
    /// The days on which the window opens. Default: every day.
    #[cfg_attr(
        feature = "json-schema",
        schemars(with = "Option<crate::schema_types::OneOrMany<Days>>")
    )]
    days: Option<Vec<Days>>,
    /// When it opens. Default: 00:00.
    from: Option<ClockTime>,
    /// When it closes. Default: 24:00.
    to: Option<ClockTime>,
}

impl Window {
    pub(crate) fn is_empty(&self) -> bool {
        let (from, to) = self.minutes();
        from == to || from == MINUTES_A_DAY || self.days.as_ref().is_some_and(Vec::is_empty)
    }

    /// Whether a reading of the local clock is inside the window.
    pub fn contains(&self, reading: DateTime) -> bool {
        let minute = i64::from(reading.hour()) * 60 + i64::from(reading.minute());
        let (opens, closes) = self.minutes();
        match (opens <= minute, minute < closes) {
            (true, true) => self.opens_on(reading.date()),
            (true, false) => closes < opens && self.opens_on(reading.date()),
            (false, true) => {
                closes < opens && reading.date().yesterday().is_ok_and(|day| self.opens_on(day))
            }
            (false, false) => false,
        }
    }

    /// The first reading at or after `from` that is inside the window.
    pub(super) fn next_open(&self, from: DateTime) -> Option<DateTime> {
        self.openings(from).next().map(|(opens, _)| opens.max(from))
    }

    /// The first reading at or after `from` that is outside the window, if it ever closes.
    pub(super) fn next_closed(&self, from: DateTime) -> Option<DateTime> {
        let mut reading = from;
        for (opens, closes) in self.openings(from) {
            if opens > reading {
                return Some(reading);
            }
            reading = closes;
        }
        None
    }

    /// When the window opens and closes, for more than a week from the first to end after `from`.
    pub(super) fn openings(&self, from: DateTime) -> impl Iterator<Item = (DateTime, DateTime)> {
        let (opens, closes) = self.minutes();
        let closes = if closes < opens { closes + MINUTES_A_DAY } else { closes };
        let at = |date: Date, minutes| {
            date.to_datetime(Time::midnight()).saturating_add(SignedDuration::from_mins(minutes))
        };
        std::iter::successors(from.date().yesterday().ok(), |date| date.tomorrow().ok())
            .take(16)
            .filter(|date| self.opens_on(*date))
            .map(move |date| (at(date, opens), at(date, closes)))
            .filter(move |(_, closes)| *closes > from)
    }

    /// The seconds of a day, from its midnight, in which the window is open.
    pub(crate) fn open_seconds(&self, date: Date) -> impl Iterator<Item = Range<u64>> {
        let midnight = date.to_datetime(Time::midnight());
        let second = move |reading: DateTime| {
            reading.duration_since(midnight).as_secs().clamp(0, MINUTES_A_DAY * 60).unsigned_abs()
        };
        self.openings(midnight)
            .take_while(move |(opens, _)| opens.date() <= date)
            .map(move |(opens, closes)| second(opens)..second(closes))
    }

    fn opens_on(&self, date: Date) -> bool {
        let day = 1 << date.weekday().to_monday_zero_offset();
        self.days.as_ref().is_none_or(|days| days.iter().any(|Days(mask)| mask & day != 0))
    }

    fn minutes(&self) -> (i64, i64) {
        let from = self.from.map_or(0, |time| time.minutes);
        (from, self.to.map_or(MINUTES_A_DAY, |time| time.minutes))
    }
}

/// Days, hours or both, such as `mon-fri 19:00-23:00`.
impl FromStr for Window {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (days, hours) =
            text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len()));
        let refusal = || {
            invalid!(
                "{text:?} is not a window; write it like \"19:00-23:00\" or \"mon-fri 19:00-23:00\""
            )
        };
        let days =
            (!days.trim().is_empty()).then(|| days.parse()).transpose().map_err(|_| refusal())?;
        let (from, to) = match hours.split_once(['-', '–']) {
            Some((from, to)) => (Some(from.parse()?), Some(to.parse()?)),
            None if hours.is_empty() && days.is_some() => (None, None),
            None => return Err(refusal()),
        };
        Some(Self { days: days.map(|days| vec![days]), from, to })
            .filter(|window| !window.is_empty())
            .ok_or_else(refusal)
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(days) = &self.days {
            write!(f, "{} ", Days(days.iter().fold(0, |all, Days(mask)| all | mask)))?;
        }
        let (from, to) = self.minutes();
        write!(f, "{}-{}", ClockTime { minutes: from }, ClockTime { minutes: to })
    }
}

/// A set of weekdays; bit 0 is Monday.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Days(u8);

impl FromStr for Days {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let day = |word: &str| {
            let word = word.trim();
            let position =
                DAY_NAMES.iter().position(|name| word.len() >= 3 && name.starts_with(word));
            position.ok_or_else(|| {
                invalid!("{text:?} is not a set of days; write it like \"mon-fri\" or \"sat, sun\"")
            })
        };
        let mut mask = 0;
        for part in text.to_lowercase().split(',') {
            let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
            let first = day(first)?;
            let last = day(last)?;
            for step in 0..=(last + 7 - first) % 7 {
                mask |= 1 << ((first + step) % 7);
            }
        }
        Ok(Self(mask))
    }
}

impl fmt::Display for Days {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days = (0..7).filter(|day| self.0 & (1 << day) != 0);
        f.write_str(&days.map(|day| &DAY_NAMES[day][..3]).collect::<Vec<_>>().join(","))
    }
}

written_as_text!(Days, { "type": "string", "examples": ["mon-fri", "sat, sun"] });

/// A reading of the 24-hour clock, from 00:00 to 24:00.
#[derive(Debug, Clone, Copy, PartialEq)]
struct ClockTime {
    minutes: i64,
}

impl FromStr for ClockTime {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let parts: Vec<&str> = text.trim().split(':').collect();
        if let [hour, minute] | [hour, minute, "00"] = parts[..]
            && minute.len() == 2
            && let (Ok(hour), Ok(minute @ 0..60)) = (hour.parse::<u8>(), minute.parse::<u8>())
            && let minutes @ ..=MINUTES_A_DAY = i64::from(hour) * 60 + i64::from(minute)
        {
            return Ok(Self { minutes });
        }
        Err(invalid!(
            "{text:?} is not a time of day; write hours and minutes on the 24-hour clock, like \"19:00\""
        ))
    }
}

impl fmt::Display for ClockTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.minutes / 60, self.minutes % 60)
    }
}

written_as_text!(ClockTime, { "type": "string", "pattern": "^[0-2]?[0-9]:[0-5][0-9](:00)?$", "examples": ["19:00"] });
