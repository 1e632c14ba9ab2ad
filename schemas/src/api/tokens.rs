//! Tokens as operators make and list them.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Token;
use crate::plan::Labels;
use crate::text::{InvalidValue, written_as_text};
use crate::units::Interval;

/// What a token allows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// Joining as an agent.
    #[default]
    Agent,
    /// Fetching the keys that agents test with.
    Peer,
    /// Every operator's command.
    Admin,
    /// The operator's commands that change nothing.
    ReadOnly,
}

impl Role {
    /// The role as commands spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Agent => "agent",
            Self::Peer => "peer",
            Self::Admin => "admin",
            Self::ReadOnly => "read-only",
        }
    }
}

/// A length of time, or `never`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lifetime(pub Option<Interval>);

impl FromStr for Lifetime {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        (!text.eq_ignore_ascii_case("never")).then(|| text.parse()).transpose().map(Self)
    }
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(length) => length.fmt(f),
            None => f.write_str("never"),
        }
    }
}

written_as_text!(Lifetime, { "type": "string" });

/// A request for a token.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct NewToken {
    /// What it allows.
    pub role: Role,
    /// The labels of the agents that join with it.
    #[serde(default)]
    pub labels: Labels,
    /// How long it lasts. Default: 30 days for agents, a year for operators, and for ever for peers.
    pub expires: Option<Lifetime>,
    /// How many agents may join with it. Default: any number.
    pub uses: Option<u32>,
    /// Whose it is, or what it is for.
    pub note: Option<String>,
}

/// The answer to [`NewToken`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct IssuedToken {
    /// The token. The controller keeps only a hash of its secret.
    pub token: Token,
    /// Its id and its terms.
    #[serde(flatten)]
    pub summary: TokenSummary,
}

/// A token without its secret.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TokenSummary {
    /// What [`Token::id`] gives.
    pub id: String,
    /// What it allows.
    pub role: Role,
    /// The labels of the agents that join with it.
    pub labels: Labels,
    /// Whose it is, or what it is for.
    pub note: Option<String>,
    /// When it was made.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub created: Timestamp,
    /// When it ceases to work.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub expires: Option<Timestamp>,
    /// How many agents have joined with it.
    pub used: u32,
    /// How many agents may join with it.
    pub uses: Option<u32>,
    /// When it was revoked.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub revoked: Option<Timestamp>,
}
