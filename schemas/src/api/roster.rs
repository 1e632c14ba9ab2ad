//! Importing a roster, and listing what it holds.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Name;

/// The largest roster in one request.
pub const MAX_ROSTER_BYTES: usize = 32 * 1024 * 1024;

const MAX_NOT_JOINED: usize = 100_000;

/// How to read a roster.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default)]
pub struct RosterQuery {
    /// The order of dates such as 01/03/2026, where the file does not show it.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub dates: Option<DateOrder>,
    /// The decimal mark of numbers such as 1,500, where the file does not show it.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub decimal: Option<DecimalMark>,
    /// The unit of the rates that have none in their cell or their header, such as Mbit/s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub unit: Option<String>,
    /// What a column means: agent, from, until, down, up, any other label, or "ignore"; may be
    /// repeated.
    #[cfg_attr(feature = "clap", arg(long, value_name = "HEADER=MEANING"))]
    pub column: Vec<String>,
    /// Leave out each agent that has a bad row, and import the others.
    #[cfg_attr(feature = "clap", arg(long))]
    pub skip_bad_rows: bool,
    /// Replace the history that earlier files gave these agents in these columns, to correct
    /// mistakes.
    #[cfg_attr(feature = "clap", arg(long))]
    pub replace: bool,
    /// Say what would change, and change nothing.
    #[cfg_attr(feature = "clap", arg(long))]
    pub dry_run: bool,
}

/// The order of a date's parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
}

/// What comes before a number's fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    /// 2.5
    Point,
    /// 2,5
    Comma,
}

/// The answer to an import.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RosterImported {
    /// How each column was interpreted.
    pub columns: Vec<RosterColumn>,
    /// The rows that were read.
    pub rows: usize,
    /// The agents that they name.
    pub agents: usize,
    /// How many of those have a new history, or would have.
    pub changed: usize,
    /// The agents that have not joined, up to 100,000. Their rows apply once they do.
    pub not_joined: Vec<Name>,
    /// How many more have not joined.
    #[serde(default)]
    pub not_joined_unlisted: usize,
    /// The bad rows that were left out on request, by cause.
    #[serde(default)]
    pub skipped: Vec<RosterNote>,
    /// What was left empty, passed over or may be a mistake, by cause.
    #[serde(default)]
    pub warnings: Vec<RosterNote>,
}

/// The rows of a roster that have one cause for remark.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RosterNote {
    /// What they have in common.
    pub cause: String,
    /// The value, the cause and the remedy for the first of them.
    pub message: String,
    /// How many they are.
    pub count: usize,
    /// The numbers of the first few.
    pub rows: Vec<u64>,
}

impl RosterImported {
    /// Lists agents as not joined, or counts them once the list is full.
    pub fn add_not_joined(&mut self, mut agents: impl Iterator<Item = Name>) {
        let room = MAX_NOT_JOINED.saturating_sub(self.not_joined.len());
        self.not_joined.extend(agents.by_ref().take(room));
        self.not_joined_unlisted += agents.count();
    }
}

/// A column of a roster.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RosterColumn {
    /// Its header in the file.
    pub header: String,
    /// `agent`, `from`, `until`, or the label that it gives.
    pub meaning: String,
}

/// A label's value from some time on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RosterFact {
    /// The label.
    pub label: Name,
    /// From when; null is from the beginning.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub from: Option<Timestamp>,
    /// The value; null if the last one has ended.
    pub value: Option<String>,
}

/// All that the roster says of one agent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RosterHistory {
    /// The agent, which need not have joined.
    pub agent: Name,
    /// Its facts, in order of time.
    pub facts: Vec<RosterFact>,
}
