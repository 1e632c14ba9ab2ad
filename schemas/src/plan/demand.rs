//! A test on demand.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Name;
use crate::units::Interval;

/// Some of a plan's tasks, for one agent to run once.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Demand {
    /// The `schedule` of its records.
    pub schedule: Name,
    /// Their `slot`.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub slot: Timestamp,
    /// The tasks, in order.
    pub tasks: Vec<Name>,
    /// How long after that they may still start.
    pub within: Interval,
}
