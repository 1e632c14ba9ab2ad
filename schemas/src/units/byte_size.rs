use std::fmt;
use std::str::FromStr;

use super::{split_prefix, split_quantity, write_scaled};
use crate::text::{InvalidValue, invalid, written_as_text};

/// An amount of data. `GB` is decimal and `GiB` binary.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(u64);

impl ByteSize {
    /// A size in bytes.
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// The size in bytes.
    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl FromStr for ByteSize {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (number, unit) = split_quantity(text, "100 GB")?;
        let (decimal, base) = split_prefix(unit);
        if base == "b" && unit.starts_with(char::is_uppercase) {
            return Err(invalid!(
                "{text:?} is ambiguous, since a small b means bits; use kB, MB, GB or TB"
            ));
        }
        let scale = match base.to_lowercase().as_str() {
            "b" | "byte" | "bytes" => decimal,
            "ib" => 1024f64.powf((decimal.log10() / 3.0).round()),
            _ => return Err(invalid!("{text:?} has an unknown unit; use kB, MB, GB or TB")),
        };
        Ok(Self((number * scale).round() as u64))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, "B")
    }
}

written_as_text!(ByteSize, {
    "type": "string",
    "pattern": r"^[0-9.]+\s*[kKmMgGtT]?i?[bB](ytes?)?$",
    "examples": ["100 GB"],
});
