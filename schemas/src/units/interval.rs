use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{SignedDuration, Span, SpanRelativeTo};

use super::refuse_comma;
use crate::text::{InvalidValue, invalid, written_as_text};

/// Far beyond any use, and small enough that adding it to a time cannot overflow.
const MAX_INTERVAL: Duration = Duration::from_secs(3660 * 86_400);

/// A length of time: `50 ms`, `10s`, `1h30m`, `2 minutes`. A day is 24 hours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Interval(Duration);

impl Interval {
    /// The length.
    pub const fn get(self) -> Duration {
        self.0
    }
}

impl From<Duration> for Interval {
    fn from(length: Duration) -> Self {
        Self(length)
    }
}

impl FromStr for Interval {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        refuse_comma(text)?;
        let compact: String = text.split_whitespace().collect::<Vec<_>>().join(" ");
        match compact.parse::<f64>() {
            Ok(0.0) => return Ok(Self(Duration::ZERO)),
            Ok(_) => {
                return Err(invalid!(
                    "{text:?} has no unit; write \"{compact}s\" for seconds, or use ms, m or h"
                ));
            }
            Err(_) => {}
        }
        // A lone capital M could be months; other capitals mean what the small letters do.
        let spelling = if compact.ends_with('M') { compact } else { compact.to_lowercase() };
        let span = spelling.parse::<Span>().ok();
        span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
            .and_then(|length| Duration::try_from(length).ok())
            .filter(|length| *length <= MAX_INTERVAL)
            .map(Self)
            .ok_or_else(|| invalid!("{text:?} is not a length of time; write it like \"50ms\", \"10s\", \"5m\" or \"1h30m\""))
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let length = SignedDuration::try_from(self.0).map_err(|_| fmt::Error)?;
        write!(f, "{length:#}")
    }
}

written_as_text!(Interval, {
    "anyOf": [{ "type": "string", "pattern": r"^\s*([0-9.]+\s*[A-Za-zµ]+\s*)+$" }, { "const": 0 }],
    "examples": ["50ms", "10s", "1h30m"],
});
