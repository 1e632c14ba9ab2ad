//! The circumstances of a test, which its record keeps beside the result.

use serde::{Deserialize, Serialize};

use crate::text::open_enum;

/// Traffic on the WAN interface, at the layer that its counters count. It is a lower bound on
/// what the line could carry at that moment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct CrossTraffic {
    /// The interface that was watched.
    pub interface: String,
    /// For how long.
    pub watched_ms: u64,
    /// The downstream rate.
    pub down_bps: u64,
    /// The upstream rate.
    pub up_bps: u64,
    /// The highest downstream rate in any attempt.
    pub peak_down_bps: u64,
    /// The highest upstream rate in any attempt.
    pub peak_up_bps: u64,
}

/// A lower bound on the mean cross traffic during a test.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TrafficDuring {
    /// The downstream rate.
    pub down_bps: u64,
    /// The upstream rate.
    pub up_bps: u64,
}

open_enum! {
    /// The trigger of a test that is not a scheduled sample.
    Trigger {
        /// An operator asked for it.
        OnDemand = "on-demand",
        /// The agent started.
        Startup = "startup",
        /// It lost its controller.
        ControllerLost = "controller-lost",
        /// It heard from its controller again.
        ControllerRegained = "controller-regained",
    }
}

open_enum! {
    /// The time source that verified a record's times.
    ClockSource {
        /// The controller, since the gateway last booted.
        Controller = "controller",
        /// The gateway's kernel, which said that its clock was synchronised.
        Ntp = "ntp",
        /// No source verified them.
        Unverified = "unverified",
    }
}

open_enum! {
    /// What remains of a result that was abridged to save storage on the gateway.
    Abridgement {
        /// All but its series of intervals, flows and trials.
        Summary = "summary",
        /// Its headline fields.
        Headline = "headline",
    }
}
