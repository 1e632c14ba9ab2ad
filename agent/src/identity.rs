//! The agent's enrolment state: joining a controller, a member of its fleet, or standalone.

use linegauge_schemas::api::Join;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Name, Secret, Token};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub(crate) enum Enrolment {
    /// Stored before the first call, so that a response lost in a power cut does not enrol the
    /// agent twice.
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
