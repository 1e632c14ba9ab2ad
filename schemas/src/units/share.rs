use std::fmt;
use std::str::FromStr;

use super::split_quantity;
use crate::text::{InvalidValue, invalid, written_as_text};

/// A part of a whole, written as a percentage so that `0.5` cannot be taken two ways.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Share {
    percent: f64,
}

impl Share {
    pub(crate) const fn from_percent(percent: f64) -> Self {
        Self { percent }
    }

    /// The share as a number from 0 to 1.
    pub fn ratio(self) -> f64 {
        self.percent / 100.0
    }
}

impl FromStr for Share {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match split_quantity(text, "0.5%")? {
            (percent, "%") if percent <= 100.0 => Ok(Self { percent }),
            _ => Err(invalid!("{text:?} is not a share; write from \"0%\" to \"100%\"")),
        }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", self.percent)
    }
}

written_as_text!(Share, { "type": "string", "pattern": r"^[0-9.]+\s*%$", "examples": ["0.5%"] });
