//! A task: one method with its settings.

use serde::Deserialize;

use crate::Name;
use crate::methods::capacity::CapacityTask;
use crate::methods::latency::LatencyTask;
use crate::methods::mbm::MbmTask;
use crate::methods::rpm::RpmTask;
use crate::methods::tcp::TcpTask;
use crate::methods::{Direction, InvalidSetting, Method};

/// One test, as a plan describes it.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema), schemars(tag = "method"))]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Task {
    /// Maximum IP-layer capacity (RFC 9097).
    Capacity(CapacityTask),
    /// Model-Based Metrics (RFC 8337).
    Mbm(MbmTask),
    /// Responsiveness under load.
    Rpm(RpmTask),
    /// TCP throughput (RFC 6349).
    Tcp(TcpTask),
    /// Round-trip time and loss (RFC 8762).
    Latency(LatencyTask),
    /// A task that a newer controller accepted and this release cannot read.
    #[serde(skip)]
    Unreadable(Method),
}

impl Task {
    /// The task's method.
    pub fn method(&self) -> Method {
        match self {
            Self::Capacity(_) => Method::Capacity,
            Self::Mbm(_) => Method::Mbm,
            Self::Rpm(_) => Method::Rpm,
            Self::Tcp(_) => Method::Tcp,
            Self::Latency(_) => Method::Latency,
            Self::Unreadable(method) => method.clone(),
        }
    }

    /// Whether this release's agent can run the task. It records any other as skipped.
    pub fn is_supported(&self) -> bool {
        !matches!(self, Self::Unreadable(_))
    }

    /// Whether the task needs the line to itself. Such tests never overlap.
    pub fn loads_the_line(&self) -> bool {
        !matches!(self, Self::Latency(_))
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        match self {
            Self::Capacity(task) => task.validate(),
            Self::Mbm(task) => task.validate(),
            Self::Latency(task) => task.validate(),
            Self::Rpm(task) => task.validate(),
            Self::Tcp(task) => task.validate(),
            Self::Unreadable(_) => Ok(()),
        }
    }

    /// What is allowed in a valid task, but probably not meant.
    pub fn warning(&self) -> Option<String> {
        match self {
            Self::Mbm(task) => task.suite().warning(),
            Self::Tcp(task) => {
                task.direction.each().find_map(|one| task.contract_warning(task.given(one)?))
            }
            _ => None,
        }
    }

    /// The entry of the plan's `peers` to measure against.
    pub fn peer(&self) -> Option<&Name> {
        match self {
            Self::Capacity(task) => task.peer.as_ref(),
            Self::Mbm(task) => task.peer.as_ref(),
            Self::Rpm(task) => task.peer.as_ref(),
            Self::Tcp(task) => task.peer.as_ref(),
            Self::Latency(task) => task.peer.as_ref(),
            Self::Unreadable(_) => None,
        }
    }

    /// The direction under test, for methods that have one.
    pub fn direction(&self) -> Option<Direction> {
        match self {
            Self::Capacity(task) => Some(task.direction),
            Self::Mbm(task) => Some(task.direction),
            Self::Tcp(task) => Some(task.direction),
            Self::Rpm(task) => Some(task.direction),
            Self::Latency(_) | Self::Unreadable(_) => None,
        }
    }
}
