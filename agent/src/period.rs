//! The periods of the data budgets.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

/// A day or a month in UTC.
#[derive(Debug, Clone)]
pub(crate) struct Period {
    /// As `YYYY-MM-DD` or `YYYY-MM`.
    pub(crate) name: String,
    pub(crate) start: Timestamp,
    pub(crate) end: Timestamp,
}

impl Period {
    /// The day and the month that an instant is in.
    pub(crate) fn around(instant: Timestamp) -> [Self; 2] {
        let day = TimeZone::UTC.to_datetime(instant).date();
        let month = format!("{:04}-{:02}", day.year(), day.month());
        [(day.to_string(), day, 1.day()), (month, day.first_of_month(), 1.month())].map(
            |(name, start, length)| {
                let midnight = |day: Date| TimeZone::UTC.to_timestamp(day.into());
                let end = start.checked_add(length).and_then(midnight).unwrap_or(Timestamp::MAX);
                Self { name, start: midnight(start).unwrap_or(Timestamp::MIN), end }
            },
        )
    }
}
