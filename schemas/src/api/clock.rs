//! The controller's clock, as operators see and confirm it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What a controller's clock says, and whether the controller believes it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct ClockStatus {
    /// The time by the clock.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub now: Timestamp,
    /// The last time that was trusted, carried forward by the controller's running time.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub trusted_time: Timestamp,
    /// Whether the two are within an hour of each other.
    pub trusted: bool,
    /// The time before which records have been removed for their age.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub kept_since: Option<Timestamp>,
    /// Whether a wrong clock has left that time in the future, so that no new record is taken.
    pub needs_recovery: bool,
}

/// An operator's word that the controller's clock is right.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default)]
pub struct ClockConfirmation {
    /// Accept a clock that is earlier than the trusted time.
    #[cfg_attr(feature = "clap", arg(long))]
    pub backwards: bool,
}

/// A request to confirm the clock, and to undo what a wrong one did.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default)]
pub struct ClockRecovery {
    /// The terms of the confirmation.
    #[serde(flatten)]
    #[cfg_attr(feature = "clap", command(flatten))]
    pub confirmation: ClockConfirmation,
    /// Take records again from this time on, such as 2026-03-02T18:00:00Z. Default: 7 days ago.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub since: Option<Timestamp>,
}
