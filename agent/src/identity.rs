//! Who the agent is: a member of a fleet, about to be one, or on its own.

use linegauge_schemas::api::Join;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Name, Secret, Token};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub(crate) enum Enrolment {
    /// Stored before the first call, so that an answer lost in a power cut makes no second agent.
    Joining { token: Token, request: Join },
    /// The token's secret is the agent's own credential.
    Member { token: Token, name: Name, spread_key: Secret },
    #[serde(rename = "alone")]
    Standalone { name: Name, spread_key: Secret },
}

impl Enrolment {
    pub(crate) fn identity(&self) -> Option<Identity> {
        match self {
            Self::Member { name, spread_key, .. } | Self::Standalone { name, spread_key } => {
                Some(Identity { name: name.clone(), spread_key: spread_key.clone() })
            }
            Self::Joining { .. } => None,
        }
    }
}

/// The name of an agent that no controller has named.
pub(crate) fn default_name() -> Name {
    "local".parse().expect("it is a valid name")
}
