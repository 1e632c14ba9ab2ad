//! A line's advertised rates, and limits that are a share of them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Labels;
use crate::text::{InvalidValue, invalid, written_as_text};
use crate::units::{BitRate, Share};

/// A line's advertised rates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Tier {
    /// The downstream rate.
    pub down: Option<BitRate>,
    /// The upstream rate.
    pub up: Option<BitRate>,
}

impl Tier {
    /// The rates in the labels `tier-down` and `tier-up`.
    pub fn from_labels(labels: &Labels) -> Result<Self, InvalidValue> {
        let rate = |label: &str| {
            let rate = labels.get(label).map(|value| value.parse::<BitRate>()).transpose();
            rate.map_err(|error| invalid!("label {label}: {error}"))
        };
        Ok(Self { down: rate("tier-down")?, up: rate("tier-up")? })
    }
}

/// A rate, or a share of the line's tier.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Threshold {
    /// The same on every line.
    Rate(BitRate),
    /// Of the advertised rate in the same direction.
    Share(Share),
}

impl Threshold {
    /// The rate in bits per second, unless that depends on a tier that is not known.
    pub fn bps(self, tier: Option<BitRate>) -> Option<u64> {
        match self {
            Self::Rate(rate) => Some(rate.bps()),
            Self::Share(share) => Some((tier?.bps() as f64 * share.ratio()).round() as u64),
        }
    }
}

impl FromStr for Threshold {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        if text.contains('%') {
            text.parse().map(Self::Share)
        } else {
            text.parse().map(Self::Rate)
        }
    }
}

impl fmt::Display for Threshold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rate(rate) => rate.fmt(f),
            Self::Share(share) => share.fmt(f),
        }
    }
}

written_as_text!(Threshold, {
    "type": "string",
    "pattern": r"^[0-9.]+\s*(%|[kKmMgGtT]?(bps|b/s|[bB]its?(/s|/sec)?))$",
    "examples": ["64 kbit/s", "1%"],
});
