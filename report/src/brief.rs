//! What reports need of a record. It is stored beside the record in a few dozen bytes, so that a
//! report reads and parses no JSON.
//!
//! The bytes are a stored format: postcard's encoding of [`Packed`]. They hold facts and no
//! judgements, so a change of method applies to the past too. New facts need a new variant.

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::methods::latency::Outage;
use linegauge_schemas::methods::{Direction, Method};
use linegauge_schemas::record::{Outcome, Reason, Record};
use serde::{Deserialize, Serialize};

use crate::fields::{delivered_bps, field};

/// A brief stores its outcome's position here.
const OUTCOMES: [Outcome; 6] = [
    Outcome::Measured,
    Outcome::Inconclusive,
    Outcome::Failed,
    Outcome::Skipped,
    Outcome::Missed,
    Outcome::Unreported,
];
const DIRECTIONS: [Direction; 3] = [Direction::Down, Direction::Up, Direction::Both];

#[derive(Serialize, Deserialize)]
enum Packed<'a> {
    First { slot: i64, source: &'a [u8], outcome: u8, reason: Option<&'a str>, facts: Facts },
}

/// Which test a slot was of. It is packed apart, so that it is decoded once for all its slots.
#[derive(Serialize, Deserialize)]
struct Source<'a> {
    plan: Option<&'a str>,
    revision: Option<u32>,
    schedule: Option<&'a str>,
    task: &'a str,
    method: &'a str,
    direction: Option<&'a str>,
    has_fixed_rate: bool,
}

#[derive(Debug)]
pub(crate) struct Brief {
    /// In seconds since the Unix epoch.
    pub(crate) slot: i64,
    pub(crate) outcome: Outcome,
    pub(crate) reason: Option<Reason>,
    pub(crate) facts: Facts,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Facts {
    /// The rates delivered down and up, or else the median round trip, the RPM, or 1 for a pass.
    pub(crate) values: [Option<f64>; 2],
    /// The most that the household was seen to use, down and up.
    pub(crate) traffic_bps: [u64; 2],
    /// How long after the slot the test was planned, and how long after it started or was to.
    pub(crate) offset_seconds: i64,
    pub(crate) delay_ms: i64,
    pub(crate) loss_ratio: Option<f64>,
    /// Probes sent, lost, and back within 100 ms.
    pub(crate) probes: [Option<u64>; 3],
    pub(crate) outages: Option<Vec<Silence>>,
}

/// An outage, as far as one test saw it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Silence {
    /// From the start of the test.
    pub(crate) after_ms: i64,
    pub(crate) length_ms: u64,
    pub(crate) is_cut_off: bool,
}

impl Brief {
    pub(crate) fn of(record: &Record) -> Self {
        let (field, start) =
            (|name| field(record, name), record.started.unwrap_or(record.planned).as_millisecond());
        let values = match record.method {
            Method::Capacity | Method::Tcp => {
                [Direction::Down, Direction::Up].map(|way| delivered_bps(record, way))
            }
            Method::Latency => [field("rtt_median_ms").as_f64(), None],
            Method::Rpm => [field("rpm").as_f64(), None],
            _ => [
                ["fail", "pass"]
                    .iter()
                    .position(|word| field("verdict") == word)
                    .map(|passes| passes as f64),
                None,
            ],
        };
        let silence = |outage: Outage| Silence {
            after_ms: outage.start.as_millisecond() - start,
            length_ms: outage.length_ms,
            is_cut_off: outage.truncated,
        };
        let outages = Vec::<Outage>::deserialize(field("outages")).ok();
        let facts = Facts {
            values,
            traffic_bps: record
                .cross_traffic
                .as_ref()
                .map_or([0; 2], |seen| [seen.peak_down_bps, seen.peak_up_bps]),
            offset_seconds: record.planned.as_second() - record.slot.as_second(),
            delay_ms: start - record.slot.as_millisecond(),
            loss_ratio: field("loss_ratio").as_f64(),
            probes: [field("sent"), field("lost"), &field("within_ms")["100"]]
                .map(|count| count.as_u64()),
            outages: outages.map(|outages| outages.into_iter().map(silence).collect()),
        };
        Self {
            slot: record.slot.as_second(),
            outcome: record.outcome,
            reason: record.reason.clone(),
            facts,
        }
    }

    /// Takes the first brief off some bytes, with its packed source.
    pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> Result<(Self, &'a [u8])> {
        let (Packed::First { slot, source, outcome, reason, facts }, rest) =
            postcard::take_from_bytes(bytes)
                .context("a stored record is damaged, or from a later release")?;
        *bytes = rest;
        let outcome = *OUTCOMES.get(usize::from(outcome)).context("a stored outcome is damaged")?;
        Ok((
            Self { slot, outcome, reason: reason.map(|word| word.to_owned().into()), facts },
            source,
        ))
    }

    /// Whether a test found the line dead, which for latency is a result like any other.
    pub(crate) fn found_line_down(&self) -> bool {
        self.outcome == Outcome::Failed && self.reason == Some(Reason::LineDown)
    }
}

/// The bytes to store beside a record. A test on demand or after an event is no sample of the
/// line, and has none.
pub fn pack(record: &Record) -> Vec<u8> {
    if record.trigger.is_some() {
        return Vec::new();
    }
    let source = Source {
        plan: record.plan.as_ref().map(Name::as_str),
        revision: record.revision,
        schedule: record.schedule.as_ref().map(Name::as_str),
        task: record.task.as_str(),
        method: record.method.as_str(),
        direction: record.direction.map(Direction::as_str),
        has_fixed_rate: field(record, "search") == "fixed",
    };
    let Brief { slot, outcome, reason, facts } = Brief::of(record);
    let outcome = OUTCOMES.iter().take_while(|each| **each != outcome).count() as u8;
    let reason = reason.as_ref().map(Reason::as_str);
    let packed = postcard::to_allocvec(&source).and_then(|source| {
        postcard::to_allocvec(&Packed::First { slot, source: &source, outcome, reason, facts })
    });
    packed.expect("writing to memory cannot fail")
}

/// A record that says which test a packed source is, and no more.
pub(crate) fn unpack_source(agent: &Name, bytes: &[u8]) -> Result<Record> {
    let source: Source<'_> = postcard::from_bytes(bytes)?;
    let mut record = Record::new(
        agent.clone(),
        source.method.to_owned().into(),
        Timestamp::UNIX_EPOCH,
        Outcome::Unreported,
    );
    record.plan = source.plan.map(str::parse).transpose()?;
    record.revision = source.revision;
    record.schedule = source.schedule.map(str::parse).transpose()?;
    record.task = source.task.parse()?;
    record.direction = DIRECTIONS.into_iter().find(|each| Some(each.as_str()) == source.direction);
    record.result = source.has_fixed_rate.then(|| serde_json::json!({ "search": "fixed" }));
    Ok(record)
}
