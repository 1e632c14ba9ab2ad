//! Requests for reports and exports.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Name;
use crate::calendar::{Moment, Window, Zone};
use crate::methods::Method;
use crate::text::{self, InvalidValue, invalid, written_as_text};

/// The slots that a report or an export covers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default)]
pub struct Selection {
    /// Only slots from this time on: a date or time in each line's local zone, or a time with an
    /// offset.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = Moment::parse_edge))]
    #[serde(deserialize_with = "edge")]
    pub from: Option<Moment>,
    /// Only slots before this time. The date itself is excluded, so end a month with the 1st of the
    /// next.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = Moment::parse_edge))]
    #[serde(deserialize_with = "edge")]
    pub to: Option<Moment>,
    /// Only this agent.
    #[cfg_attr(feature = "clap", arg(long))]
    pub agent: Option<Name>,
    /// Only this plan.
    #[cfg_attr(feature = "clap", arg(long))]
    pub plan: Option<Name>,
    /// Only slots of lines that had this label at the time; may be repeated.
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY=VALUE"))]
    pub label: Vec<LabelFilter>,
}

impl Selection {
    /// The range of nominal times that it covers in any time zone.
    pub fn widest_period(&self) -> Range<Timestamp> {
        self.from.map_or(Timestamp::MIN, |from| from.span()[0])
            ..self.to.map_or(Timestamp::MAX, |to| to.span()[1])
    }

    /// The range of nominal times that it covers in one time zone.
    pub fn period(&self, zone: &Zone) -> Range<Timestamp> {
        let edge = |moment: Option<Moment>| moment?.start(zone);
        edge(self.from).unwrap_or(Timestamp::MIN)..edge(self.to).unwrap_or(Timestamp::MAX)
    }
}

fn edge<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Option<Moment>, D::Error> {
    let text = Option::<String>::deserialize(source)?;
    text.as_deref().map(Moment::parse_edge).transpose().map_err(serde::de::Error::custom)
}

/// A label and its value, written `isp=Acme`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LabelFilter {
    /// The label.
    pub key: Name,
    /// Its value.
    pub value: String,
}

impl FromStr for LabelFilter {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (key, value) =
            text.split_once('=').ok_or_else(|| invalid!("write it like country=gb"))?;
        Ok(Self { key: key.trim().parse()?, value: value.trim().to_owned() })
    }
}

impl fmt::Display for LabelFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.value)
    }
}

written_as_text!(LabelFilter, { "type": "string", "examples": ["isp=Acme"] });

/// A report's grouping, hours and format.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default)]
pub struct ReportQuery {
    /// Use the grouping, hours and compliance rules of a measurement programme.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub profile: Option<Profile>,
    /// Group by these labels, or by agent, plan, schedule, tier, hour, day, week,
    /// month or quarter; "all" is one group. Default: isp and tier.
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY,...", value_delimiter = ','))]
    pub by: Vec<Name>,
    /// Only these hours, in each line's local time, such as "mon-fri 19:00-23:00".
    #[cfg_attr(feature = "clap", arg(long, value_name = "HOURS"))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<String>"))]
    #[serde(with = "text::optional")]
    pub window: Option<Window>,
    /// The hours that are the peak. Default: 19:00-23:00, or the profile's.
    #[cfg_attr(feature = "clap", arg(long, value_name = "HOURS"))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<String>"))]
    #[serde(with = "text::optional")]
    pub peak: Option<Window>,
    /// Mark a figure from fewer lines as a small sample ("thin"). Default: 30.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub min_lines: Option<u32>,
    /// Count each line by the number in this label, such as a panel's national weight. A line
    /// without one is left out.
    #[cfg_attr(feature = "clap", arg(long, value_name = "LABEL"))]
    pub weight: Option<Name>,
    /// The form of the report.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub format: ReportFormat,
}

/// A programme that a report can be modelled on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Profile {
    /// The FCC's Measuring Broadband America.
    Fcc,
    /// The FCC's CAF performance testing.
    Caf,
    /// NTIA's BEAD performance testing.
    Bead,
    /// The last seven days, for network operations.
    Operations,
}

/// The form of a report.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ReportFormat {
    /// One JSON object.
    #[default]
    Json,
    /// A row for each figure.
    Csv,
    /// A page with charts.
    Html,
}

/// How the ledger is to be exported.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct ExportQuery {
    /// The file's format.
    #[cfg_attr(feature = "clap", arg(long, value_enum, value_name = "NAME"))]
    pub format: ExportFormat,
    /// Only this method. For usac-speed it is tcp, or capacity if no TCP test was planned.
    #[cfg_attr(feature = "clap", arg(long))]
    pub method: Option<Method>,
    /// For open data: give pseudonyms, and leave out addresses, identifiers and household traffic.
    #[cfg_attr(feature = "clap", arg(long))]
    #[serde(default)]
    pub pseudonymous: bool,
}

/// The format of an export.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ExportFormat {
    /// Each record with its line's labels, one a line.
    Jsonl,
    /// A row for each slot, with the headline results.
    Csv,
    /// Modelled on USAC's upload of speed tests.
    UsacSpeed,
    /// Modelled on USAC's upload of latency tests.
    UsacLatency,
    /// The input of RFC 8194's report operation, in JSON.
    Rfc8194,
}
