//! Filters and pages of the API's lists.
//!
//! With a `limit`, an answer that is not the last has a `Link` header (RFC 8288) to the next page.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{LabelFilter, Role};
use crate::Name;

/// The largest `limit`.
pub const MAX_PAGE_ITEMS: u32 = 1000;

/// Which agents to list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct AgentsQuery {
    /// Only agents that have this label now; may be repeated.
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY=VALUE"))]
    pub label: Vec<LabelFilter>,
    /// Only agents whose names follow this one.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub after: Option<Name>,
    /// At most this many, from 1 to 1000. Default: all.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub limit: Option<u32>,
}

/// Which entries of the audit log to list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct AuditQuery {
    /// Only entries about this agent.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub agent: Option<Name>,
    /// Only entries of the token with this id, or "local".
    #[cfg_attr(feature = "clap", arg(long, value_name = "ID"))]
    pub actor: Option<Name>,
    /// Only entries from this time on, such as 2026-03-02T18:00:00Z.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub from: Option<Timestamp>,
    /// Only entries before this time.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub to: Option<Timestamp>,
    /// Where to go on from, as the page before gave it.
    #[cfg_attr(feature = "clap", arg(long, value_name = "CURSOR"))]
    pub after: Option<String>,
    /// At most this many, from 1 to 1000. Default: all.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub limit: Option<u32>,
}

/// Which tokens to list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct TokensQuery {
    /// Only tokens of this role.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub role: Option<Role>,
    /// Only tokens made after the one with this id.
    #[cfg_attr(feature = "clap", arg(long, value_name = "ID"))]
    pub after: Option<Name>,
    /// At most this many, from 1 to 1000. Default: all.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub limit: Option<u32>,
}

/// Which revisions of plans to list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct PlansQuery {
    /// Only revisions of this plan.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub plan: Option<Name>,
    /// Where to go on from, as the page before gave it.
    #[cfg_attr(feature = "clap", arg(long, value_name = "CURSOR"))]
    pub after: Option<u32>,
    /// At most this many, from 1 to 1000. Default: all.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub limit: Option<u32>,
}

/// Which of the roster's histories to list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct RosterListQuery {
    /// Only this agent.
    pub agent: Option<Name>,
    /// Only lines to which the roster gives this label now; may be repeated.
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY=VALUE"))]
    pub label: Vec<LabelFilter>,
    /// Only agents whose names follow this one.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME"))]
    pub after: Option<Name>,
    /// At most this many, from 1 to 1000. Default: all.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N"))]
    pub limit: Option<u32>,
}
