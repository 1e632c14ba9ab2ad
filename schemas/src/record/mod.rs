//! The record: the outcome of one slot, and any result.

mod abridge;
mod context;
mod outcome;
mod values;

use jiff::{SignedDuration, Timestamp};
use ring::digest;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use context::{Abridgement, ClockSource, CrossTraffic, TrafficDuring, Trigger};
pub use outcome::{Outcome, Reason};

use crate::Name;
use crate::methods::capacity::CapacityResult;
use crate::methods::{Direction, Finding, IpVersion, Method};
use crate::text::{InvalidValue, excerpt, invalid};
use crate::units::BitRate;

/// A summary may quote any word of a result.
const MAX_SUMMARY_BYTES: usize = 200;

/// The outcome of one slot, and any result. Times are in UTC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Record {
    /// The version of the record format.
    pub version: u32,
    /// Derived from the slot, so that sending a record twice is harmless.
    pub id: RecordId,
    /// The agent that the slot was planned for.
    pub agent: Name,
    /// The plan; null for a test run from the command line.
    pub plan: Option<Name>,
    /// The plan's revision.
    pub revision: Option<u32>,
    /// The schedule.
    pub schedule: Option<Name>,
    /// The task.
    pub task: Name,
    /// The task's method.
    pub method: Method,
    /// The direction under test, for methods that have one.
    pub direction: Option<Direction>,
    /// The slot's nominal time.
    #[cfg_attr(feature = "json-schema", schemars(with = "String"))]
    pub slot: Timestamp,
    /// The nominal time plus the agent's offset.
    #[cfg_attr(feature = "json-schema", schemars(with = "String"))]
    pub planned: Timestamp,
    /// When the test started, if it did.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<String>"))]
    pub started: Option<Timestamp>,
    /// When it ended, if that is known.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<String>"))]
    pub ended: Option<Timestamp>,
    /// How the slot ended.
    pub outcome: Outcome,
    /// Why the outcome is not `measured`, if it is not.
    pub reason: Option<Reason>,
    /// A human-readable explanation of the reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// How often the agent tried to start the test.
    #[serde(default)]
    pub attempts: u32,
    /// The interface that the test's packets left by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<String>,
    /// The version of IP that the test used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<IpVersion>,
    /// Whether a name did not resolve, so that the test used the addresses that it last had.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stale_addresses: bool,
    /// The cross traffic before the last attempt, if the plan required a check.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cross_traffic: Option<CrossTraffic>,
    /// The cross traffic during a load test.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cross_traffic_during: Option<TrafficDuring>,
    /// How busy the gateway's processors were before the last attempt, where the plan asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu_busy_ratio: Option<f64>,
    /// The test's trigger, if it is not a scheduled sample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trigger: Option<Trigger>,
    /// The time source that verified the record's times.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<ClockSource>,
    /// How far the gateway's own clock was ahead, where the record's times are corrected for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_error_ms: Option<i64>,
    /// What remains of the result, if the gateway ran short of storage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abridged: Option<Abridgement>,
    /// Set by the controller if the agent ran a revision that no longer applied to it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub superseded: bool,
    /// Set by the controller, to the reason, if no plan asked the agent for this record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_owed: Option<String>,
    /// The release of the agent that wrote the record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent_version: Option<String>,
    /// The method's result, if the outcome is `measured` or `inconclusive`.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<Finding>"))]
    pub result: Option<Value>,
    /// Fields from a later release, carried along unchanged.
    #[serde(flatten)]
    unknown: serde_json::Map<String, Value>,
}

impl Record {
    /// A record that belongs to no plan and has no result yet.
    pub fn new(agent: Name, method: Method, slot: Timestamp, outcome: Outcome) -> Self {
        let mut record = Self {
            version: 1,
            id: RecordId(String::new()),
            task: method.as_str().parse().unwrap_or_else(|_| agent.clone()),
            agent,
            plan: None,
            revision: None,
            schedule: None,
            method,
            direction: None,
            slot,
            planned: slot,
            started: None,
            ended: None,
            outcome,
            reason: None,
            detail: None,
            attempts: 0,
            interface: None,
            family: None,
            stale_addresses: false,
            cross_traffic: None,
            cross_traffic_during: None,
            cpu_busy_ratio: None,
            trigger: None,
            clock: None,
            clock_error_ms: None,
            abridged: None,
            superseded: false,
            not_owed: None,
            agent_version: None,
            result: None,
            unknown: serde_json::Map::new(),
        };
        record.derive_id();
        record
    }

    /// Sets the id to that of the record's slot.
    pub fn derive_id(&mut self) {
        self.id = RecordId::derive(self);
    }

    /// Moves the times at which the test ran, in its result too, for a clock that was wrong.
    pub fn shift_times(&mut self, by: SignedDuration) {
        for time in [&mut self.started, &mut self.ended].into_iter().flatten() {
            *time = time.checked_add(by).unwrap_or(*time);
        }
        if let Some((method, result)) = self.method.description().zip(self.result.as_mut()) {
            method.shift_times(result, by);
        }
    }

    /// Its result or its reason in a few words. A rate that cannot be trusted is not shown.
    pub fn summary(&self) -> String {
        match (&self.reason, &self.cross_traffic) {
            (Some(reason @ Reason::CrossTraffic), Some(traffic))
                if self.outcome == Outcome::Skipped =>
            {
                let [down, up] = [traffic.down_bps, traffic.up_bps].map(BitRate::from_bps);
                format!("{reason} ({down:.2} down, {up:.2} up)")
            }
            (Some(reason), _) => reason.to_string(),
            (None, _) => {
                let known = self.method.description().zip(self.result.as_ref());
                let summary = known.and_then(|(method, result)| method.summarise(result));
                excerpt(&summary.unwrap_or_default(), MAX_SUMMARY_BYTES)
            }
        }
    }

    /// The result, if this release knows its method.
    pub fn finding(&self) -> Option<Finding> {
        Finding::read(&self.method, self.result.as_ref()?)
    }

    /// The result, if it is one of the capacity method.
    pub fn capacity(&self) -> Option<CapacityResult> {
        let result = self.result.as_ref().filter(|_| self.method == Method::Capacity)?;
        CapacityResult::deserialize(result).ok()
    }

    /// Checks that an agent could have written this record for a slot.
    pub fn validate(&self) -> Result<(), InvalidValue> {
        if self.plan.is_none() || self.revision.is_none() || self.schedule.is_none() {
            return Err(invalid!("it names no plan, revision and schedule"));
        }
        if self.id != RecordId::derive(self) || self.slot.subsec_nanosecond() != 0 {
            return Err(invalid!("its id is not that of its slot"));
        }
        match (self.outcome, &self.result, &self.reason) {
            (Outcome::Unreported, ..) => {
                Err(invalid!("only the controller calls a slot unreported"))
            }
            (Outcome::Measured, None, _) => Err(invalid!("it is measured but has no result")),
            (Outcome::Measured, Some(_), _) => Ok(()),
            (_, _, None) => Err(invalid!("it is {} but gives no reason", self.outcome)),
            (Outcome::Inconclusive, ..) | (_, None, _) => Ok(()),
            (_, Some(_), _) => Err(invalid!("it is {} but has a result", self.outcome)),
        }
    }
}

/// The first 128 bits of a hash of agent, plan, schedule, task and nominal time. The revision
/// is left out, so that a change of plan cannot give one slot two records.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RecordId(String);

impl RecordId {
    fn derive(record: &Record) -> Self {
        let [plan, schedule] =
            [&record.plan, &record.schedule].map(|name| name.as_ref().map_or("", Name::as_str));
        let slot = format!(
            "{}/{plan}/{schedule}/{}/{}",
            record.agent,
            record.task,
            record.slot.as_second()
        );
        Self(hex::encode(&digest::digest(&digest::SHA256, slot.as_bytes()).as_ref()[..16]))
    }

    /// The id in hexadecimal.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}
