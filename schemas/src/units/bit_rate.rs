use std::fmt;
use std::str::FromStr;

use super::{split_prefix, split_quantity, write_scaled};
use crate::text::{InvalidValue, invalid, written_as_text};

/// Bits per second. Prefixes are decimal: a megabit is 1,000,000 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct BitRate(u64);

impl BitRate {
    /// A rate in bits per second.
    pub const fn from_bps(bps: u64) -> Self {
        Self(bps)
    }

    /// The rate in bits per second.
    pub const fn bps(self) -> u64 {
        self.0
    }
}

impl FromStr for BitRate {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (number, unit) = split_quantity(text, "2.5 Mbit/s")?;
        let (scale, base) = split_prefix(unit);
        match base.to_lowercase().as_str() {
            "bps" | "b/s" if base.starts_with('B') => Err(invalid!(
                "{text:?} is ambiguous, since a capital B means bytes; give the rate in bits, as kbit/s, Mbit/s or Gbit/s"
            )),
            "bps" | "b/s" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec" | "bit" | "bits" => {
                Ok(Self((number * scale).round() as u64))
            }
            _ => Err(invalid!("{text:?} has an unknown unit; use kbit/s, Mbit/s or Gbit/s")),
        }
    }
}

impl fmt::Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, "bit/s")
    }
}

written_as_text!(BitRate, {
    "type": "string",
    "pattern": r"^[0-9.]+\s*[kKmMgGtT]?(bps|b/s|[bB]its?(/s|/sec)?)$",
    "examples": ["64 kbit/s", "2.5 Mbit/s"],
});
