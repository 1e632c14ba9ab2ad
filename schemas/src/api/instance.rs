//! What tells apart two gateways that have the same credential.

use std::fmt;
use std::str::FromStr;

use crate::text::{InvalidValue, invalid};

/// The header in which an agent gives its [`Instance`] with each call.
pub const INSTANCE_HEADER: &str = "linegauge-instance";

/// A running agent, written as two hexadecimal numbers with a dot between them. Neither comes from
/// the contents of its data folder, so a copy of that has others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Instance {
    /// The same for each run on one folder during one boot of one machine. Those runs take turns.
    pub host: u64,
    /// Drawn at each start.
    pub run: u64,
}

impl FromStr for Instance {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let number = |digits| u64::from_str_radix(digits, 16).ok();
        let read = |(host, run)| Some(Self { host: number(host)?, run: number(run)? });
        text.split_once('.').and_then(read).ok_or_else(|| {
            invalid!("an instance is two hexadecimal numbers of 64 bits, such as 3fa9.c01d")
        })
    }
}

impl fmt::Display for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}.{:x}", self.host, self.run)
    }
}
