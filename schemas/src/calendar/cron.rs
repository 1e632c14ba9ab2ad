//! Cron expressions, evaluated on the local clock alone.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use croner::parser::{CronParser, Seconds, Year};
use jiff::civil::DateTime;

use crate::text::{InvalidValue, invalid, written_as_text};

/// Five fields: minute, hour, day of month, month, day of week.
#[derive(Debug, Clone, PartialEq)]
pub struct Cron(Box<croner::Cron>);

impl Cron {
    /// The first matching clock reading at or after `from`.
    pub(super) fn next(&self, from: DateTime) -> Option<DateTime> {
        self.0.find_next_occurrence(&from, true).ok()
    }

    /// How often it fires in these minutes of a day that it matches.
    pub(crate) fn firings_in(&self, minutes: Range<u64>) -> u64 {
        let pattern = &self.0.pattern;
        let fires = |minute: &u64| {
            pattern.hour_match((minute / 60) as u32).unwrap_or(false)
                && pattern.minute_match((minute % 60) as u32).unwrap_or(false)
        };
        minutes.filter(fires).count() as u64
    }
}

impl FromStr for Cron {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        if has_oversized_step(text) {
            return Err(invalid!(
                "{text:?} has a step larger than its field, and steps do not carry over; list the times, or use \"every\""
            ));
        }
        // Dialects disagree on whether a sixth field is seconds or years, so neither is guessed.
        let parser =
            CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed).build();
        parser.parse(text).map(|cron| Self(Box::new(cron))).map_err(|error| {
            invalid!("{text:?} is not a cron expression ({error}); write minute, hour, day, month and weekday, like \"30 2 * * sun\"")
        })
    }
}

/// `*/90` in the minutes would quietly mean hourly. `*/60` means just what it seems to.
fn has_oversized_step(expression: &str) -> bool {
    expression.split_whitespace().zip([60, 24, 31, 12, 7]).any(|(field, span)| {
        let mut steps =
            field.split(',').filter_map(|part| part.split_once('/')?.1.parse::<u32>().ok());
        steps.any(|step| step > span)
    })
}

impl fmt::Display for Cron {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text!(Cron, { "type": "string", "examples": ["30 2 * * sun"] });
