//! Time zones that carry their own rules, and searches of local time across offset changes.

use std::sync::Arc;

use base64::prelude::*;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use serde::{Deserialize, Serialize};

use crate::text::{InvalidValue, invalid};

/// A named time zone with its rules, since gateways have no zone database.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(into = "ZoneRules", try_from = "ZoneRules")]
pub struct Zone {
    name: Arc<str>,
    tzif: Arc<[u8]>,
    rules: TimeZone,
}

/// A zone as it is sent: its TZif file (RFC 8536) in base64, empty for UTC.
#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
struct ZoneRules {
    name: String,
    tzif: String,
}

impl Zone {
    /// UTC, which needs no rules.
    pub fn utc() -> Self {
        Self { name: "UTC".into(), tzif: Arc::default(), rules: TimeZone::UTC }
    }

    /// A zone from the contents of its TZif file.
    pub fn from_tzif(name: &str, tzif: &[u8]) -> Result<Self, InvalidValue> {
        let rules = TimeZone::tzif(name, tzif)
            .map_err(|error| invalid!("the rules of time zone {name:?} are damaged: {error}"))?;
        Ok(Self { name: name.into(), tzif: tzif.into(), rules })
    }

    /// The zone's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the local clock shows at `instant`.
    pub fn clock(&self, instant: Timestamp) -> DateTime {
        self.rules.to_datetime(instant)
    }

    /// The local time at `instant`, with the UTC offset then in force.
    pub fn zoned(&self, instant: Timestamp) -> jiff::ZonedDateTime {
        instant.to_zoned_datetime(self.rules.clone())
    }

    /// The first instant at or after `from` when the clock shows a wanted time. `next_wanted`
    /// gives the first such reading at or after its argument. A reading that a clock change
    /// skips is never found, and one that it repeats is found both times.
    pub(super) fn first_showing(
        &self,
        from: Timestamp,
        next_wanted: impl Fn(DateTime) -> Option<DateTime>,
    ) -> Option<Timestamp> {
        let mut start = from;
        loop {
            let offset = self.rules.to_offset(start);
            let candidate = offset.to_timestamp(next_wanted(offset.to_datetime(start))?).ok()?;
            match self.next_change(start) {
                Some(change) if change <= candidate => start = change,
                _ => return Some(candidate),
            }
        }
    }

    /// When the clock first reaches `reading`, or jumps over it.
    pub fn first_reaching(&self, reading: DateTime) -> Option<Timestamp> {
        let ambiguous = self.rules.to_ambiguous_timestamp(reading);
        let skipped = matches!(ambiguous.offset(), AmbiguousOffset::Gap { .. });
        let earlier = ambiguous.earlier().ok()?;
        if skipped { self.next_change(earlier) } else { Some(earlier) }
    }

    /// When its offset next changes.
    pub fn next_change(&self, after: Timestamp) -> Option<Timestamp> {
        self.rules.following(after).next().map(|change| change.timestamp())
    }
}

impl From<Zone> for ZoneRules {
    fn from(zone: Zone) -> Self {
        Self { name: zone.name.to_string(), tzif: BASE64_STANDARD.encode(&zone.tzif) }
    }
}

impl TryFrom<ZoneRules> for Zone {
    type Error = InvalidValue;

    fn try_from(ZoneRules { name, tzif }: ZoneRules) -> Result<Self, InvalidValue> {
        if name == "UTC" && tzif.is_empty() {
            return Ok(Self::utc());
        }
        let tzif = BASE64_STANDARD
            .decode(tzif)
            .map_err(|_| invalid!("the rules of time zone {name:?} are not base64"))?;
        Self::from_tzif(&name, &tzif)
    }
}
