//! A brief is the part of a record that reports need. It is stored beside the record in a few dozen
//! bytes, so that a report parses no JSON.
//!
//! A brief is a stored format, in postcard's encoding: a version, a length, a [`Header`] and a list
//! of fields. It holds nothing that the record does not, so it can always be rebuilt.

mod facts;
mod source;
#[cfg(test)]
mod tests;
mod version_1;
mod version_2;

use anyhow::{Context, Result, bail};
use linegauge_schemas::limits::word_or_other;
use linegauge_schemas::record::{Outcome, Reason, Record};
use serde::{Deserialize, Serialize};

pub(crate) use facts::{Facts, Key, OutageSpan};
pub(crate) use source::unpack_source;

use source::Source;
use version_2::encode;

/// The first byte of a brief.
const VERSION_1: u8 = 0;
const VERSION_2: u8 = 1;

/// A brief stores its outcome's position here.
const OUTCOMES: [Outcome; 6] = [
    Outcome::Measured,
    Outcome::Inconclusive,
    Outcome::Failed,
    Outcome::Skipped,
    Outcome::Missed,
    Outcome::Unreported,
];

#[derive(Serialize, Deserialize)]
struct Header<'a> {
    slot: i64,
    source: &'a [u8],
    outcome: u8,
    reason: Option<&'a str>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Brief {
    /// In seconds since the Unix epoch.
    pub(crate) slot: i64,
    pub(crate) outcome: Outcome,
    pub(crate) reason: Option<Reason>,
    pub(crate) facts: Facts,
}

impl Brief {
    pub(crate) fn of(record: &Record) -> Self {
        Self {
            slot: record.slot.as_second(),
            outcome: record.outcome,
            reason: record
                .reason
                .as_ref()
                .map(|word| word_or_other(word.as_str()).to_owned().into()),
            facts: Facts::of(record),
        }
    }

    /// Decodes the first brief and its packed source, and advances `bytes` past it.
    pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> Result<(Self, &'a [u8])> {
        let (header, facts) =
            take_parts(bytes).context("a stored record is damaged, or from a later release")?;
        let Header { slot, source, outcome, reason } = header;
        let outcome = *OUTCOMES.get(usize::from(outcome)).context("a stored outcome is damaged")?;
        let reason = reason.map(|word| word_or_other(word).to_owned().into());
        Ok((Self { slot, outcome, reason, facts }, source))
    }

    /// Whether the test found the line down. For latency, that counts as a result.
    pub(crate) fn found_line_down(&self) -> bool {
        self.outcome == Outcome::Failed && self.reason == Some(Reason::LineDown)
    }
}

fn take_parts<'a>(bytes: &mut &'a [u8]) -> Result<(Header<'a>, Facts)> {
    match bytes.split_off_first() {
        Some(&VERSION_1) => {
            let (header, rest) = postcard::take_from_bytes::<Header<'_>>(bytes)?;
            let (facts, rest) = version_1::take(header.source, rest)?;
            *bytes = rest;
            Ok((header, facts))
        }
        Some(&VERSION_2) => {
            let (body, rest) = postcard::take_from_bytes::<&[u8]>(bytes)?;
            *bytes = rest;
            let (header, fields) = postcard::take_from_bytes(body)?;
            Ok((header, version_2::read(fields)?))
        }
        _ => bail!("its brief is of an unknown version"),
    }
}

/// The brief to store beside a record. It is empty for an on-demand or event-triggered test, which
/// is not a scheduled sample.
pub fn pack(record: &Record) -> Vec<u8> {
    if record.trigger.is_some() {
        return Vec::new();
    }
    let mut body = encode(&Header {
        slot: record.slot.as_second(),
        source: &encode(&Source::of(record)),
        outcome: OUTCOMES.iter().take_while(|each| **each != record.outcome).count() as u8,
        reason: record.reason.as_ref().map(Reason::as_str).map(word_or_other),
    });
    version_2::write(&Facts::of(record), &mut body);
    encode(&(VERSION_2, body))
}
