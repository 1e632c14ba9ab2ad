//! The record: what became of one slot.

use std::fmt;

use jiff::Timestamp;
use ring::digest;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Name;
use crate::methods::capacity::CapacityResult;
use crate::methods::{Direction, Finding, Method};
use crate::text::{InvalidValue, invalid, open_enum};

/// What became of one slot. Times are in UTC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Record {
    /// The version of the record format.
    pub version: u32,
    /// Derived from the slot, so that sending a record twice is harmless.
    pub id: RecordId,
    /// The agent that owed the slot.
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
    /// Whether there is a result to trust.
    pub outcome: Outcome,
    /// Why not, if not.
    pub reason: Option<Reason>,
    /// The reason in words, for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// How often the agent tried to start the test.
    #[serde(default)]
    pub attempts: u32,
    /// The household's traffic before the last attempt, where the plan had it checked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cross_traffic: Option<CrossTraffic>,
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
            cross_traffic: None,
            agent_version: None,
            result: None,
            unknown: serde_json::Map::new(),
        };
        record.id = RecordId::derive(&record);
        record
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
    pub(crate) fn derive(record: &Record) -> Self {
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

/// How a slot ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// A valid result, good or bad.
    Measured,
    /// It ran, but the result cannot be trusted; the data is kept.
    Inconclusive,
    /// It was tried and could not finish.
    Failed,
    /// The agent chose not to start it.
    Skipped,
    /// The agent was not there to run it.
    Missed,
    /// It is owed, and nothing has reached the controller.
    Unreported,
}

impl Outcome {
    /// The outcome as records spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Inconclusive => "inconclusive",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
            Self::Missed => "missed",
            Self::Unreported => "unreported",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

open_enum! {
    /// Why a slot has no result to trust.
    Reason {
        /// The household was using the line.
        CrossTraffic = "cross-traffic",
        /// The interface's counters could not be read, and unknown is not idle.
        TrafficUnknown = "traffic-unknown",
        /// The plan's data budget is spent.
        Budget = "budget",
        /// Other tests held the line until the slot had passed.
        Overlap = "overlap",
        /// The window closed before the test could start.
        WindowClosed = "window-closed",
        /// The peer had no room.
        PeerBusy = "peer-busy",
        /// This release of the agent cannot run the task.
        Unsupported = "unsupported",
        /// The gateway's processor or buffers were the limit.
        HostLimited = "host-limited",
        /// The peer's processor or buffers were the limit.
        PeerLimited = "peer-limited",
        /// The test reached the highest rate that it was allowed.
        RateCapped = "rate-capped",
        /// The test ended before it had an answer.
        Undecided = "undecided",
        /// No sub-interval met the performance criteria.
        CriteriaUnmet = "criteria-unmet",
        /// The path did not meet a precondition of the test.
        Precondition = "precondition",
        /// The gateway had no route to the peer.
        LineDown = "line-down",
        /// The peer did not answer.
        PeerUnreachable = "peer-unreachable",
        /// The peer refused the key or the settings.
        PeerRefused = "peer-refused",
        /// The test's traffic, or the agent, stopped part way.
        Interrupted = "interrupted",
        /// The agent was not running.
        AgentDown = "agent-down",
        /// The clock jumped past the slot.
        ClockStep = "clock-step",
        /// The plan reached the agent after the slot.
        PlanLate = "plan-late",
    }
}

/// Traffic on the WAN interface, at the layer that its counters count. It is a lower bound on
/// what the line could carry at that moment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct CrossTraffic {
    /// The interface that was watched.
    pub interface: String,
    /// For how long.
    pub watched_ms: u64,
    /// The rate arriving.
    pub down_bps: u64,
    /// The rate leaving.
    pub up_bps: u64,
    /// The highest rate arriving in any attempt.
    pub peak_down_bps: u64,
    /// The highest rate leaving in any attempt.
    pub peak_up_bps: u64,
}
