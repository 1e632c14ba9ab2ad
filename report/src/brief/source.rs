//! The source of a brief: its plan, schedule and task. It is encoded separately, so that it is
//! decoded once for all its slots.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::limits::word_or_other;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::record::{Outcome, Record};
use serde::{Deserialize, Serialize};

use crate::fields::field;

const DIRECTIONS: [Direction; 3] = [Direction::Down, Direction::Up, Direction::Both];

#[derive(Serialize, Deserialize)]
pub(super) struct Source<'a> {
    plan: Option<&'a str>,
    revision: Option<u32>,
    schedule: Option<&'a str>,
    task: &'a str,
    pub(super) method: &'a str,
    direction: Option<&'a str>,
    has_fixed_rate: bool,
}

impl<'a> Source<'a> {
    pub(super) fn of(record: &'a Record) -> Self {
        Self {
            plan: record.plan.as_ref().map(Name::as_str),
            revision: record.revision,
            schedule: record.schedule.as_ref().map(Name::as_str),
            task: record.task.as_str(),
            method: word_or_other(record.method.as_str()),
            direction: record.direction.map(Direction::as_str),
            has_fixed_rate: field(record, "search") == "fixed",
        }
    }
}

/// Decodes a source into a record that has only the fields that identify the test.
pub(crate) fn unpack_source(agent: &Name, bytes: &[u8]) -> Result<Record> {
    let source: Source<'_> = postcard::from_bytes(bytes)?;
    let mut record = Record::new(
        agent.clone(),
        word_or_other(source.method).to_owned().into(),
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
