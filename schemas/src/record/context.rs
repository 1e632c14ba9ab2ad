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
    /// The rate arriving.
    pub down_bps: u64,
    /// The rate leaving.
    pub up_bps: u64,
    /// The highest rate arriving in any attempt.
    pub peak_down_bps: u64,
    /// The highest rate leaving in any attempt.
    pub peak_up_bps: u64,
}

/// The least that the household can have used during a test, on average.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TrafficDuring {
    /// The rate arriving.
    pub down_bps: u64,
    /// The rate leaving.
    pub up_bps: u64,
}

open_enum! {
    /// What set off a test that is not a scheduled sample.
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
    /// What vouches for a record's times.
    ClockSource {
        /// The controller, since the gateway last booted.
        Controller = "controller",
        /// The gateway's kernel, which said that its clock was synchronised.
        Ntp = "ntp",
        /// Nothing.
        Unverified = "unverified",
    }
}

open_enum! {
    /// What is left of a result that a gateway had no room for.
    Abridgement {
        /// All but its series of intervals, flows and trials.
        Summary = "summary",
        /// Its headline fields.
        Headline = "headline",
    }
}
