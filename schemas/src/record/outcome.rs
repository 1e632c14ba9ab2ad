//! How a slot ended, and why.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::open_enum;

/// How a slot ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// A valid result, good or bad.
    Measured,
    /// It ran, but the result cannot be trusted; the data is kept.
    Inconclusive,
    /// It was tried and could not finish.
    Failed,
    /// The agent chose not to start it.
    Skipped,
    /// The agent was not able to run it at its time.
    Missed,
    /// It was planned, but no record has reached the controller.
    Unreported,
}

impl Outcome {
    /// The outcome as records spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Inconclusive => "inconclusive",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
            Self::Missed => "missed",
            Self::Unreported => "unreported",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

open_enum! {
    /// Why a slot has no valid result.
    Reason {
        /// The household was using the line.
        CrossTraffic = "cross-traffic",
        /// The interface's counters could not be read, so the line could not be shown to be idle.
        TrafficUnknown = "traffic-unknown",
        /// The plan's limit on cross traffic is a share of the tier, and the tier is not known.
        TierUnknown = "tier-unknown",
        /// The gateway's processors were busy.
        Cpu = "cpu",
        /// The gateway had failed over from the line under test to a backup WAN.
        BackupWan = "backup-wan",
        /// The test would have left by another way than the line, such as a VPN.
        OtherRoute = "other-route",
        /// The line is charged by the byte.
        MeteredWan = "metered-wan",
        /// A data budget could not cover the test.
        Budget = "budget",
        /// An operator suppressed the test.
        Suppressed = "suppressed",
        /// The gateway's owner paused testing, or does not allow the method.
        Owner = "owner",
        /// The agent had not heard from its controller for too long to load the line.
        NoController = "no-controller",
        /// The agent did not know the time.
        Clock = "clock",
        /// The agent's own code for the method crashed or hung.
        AgentFault = "agent-fault",
        /// The agent's database was damaged, and the slot's record may have been lost.
        StoreLost = "store-lost",
        /// Other tests held the line until the slot had passed.
        Overlap = "overlap",
        /// The window closed before the test could start.
        WindowClosed = "window-closed",
        /// The peer was at capacity.
        PeerBusy = "peer-busy",
        /// This release of the agent cannot run the task.
        Unsupported = "unsupported",
        /// The gateway's processor or buffers were the limit.
        HostLimited = "host-limited",
        /// The peer's processor or buffers were the limit.
        PeerLimited = "peer-limited",
        /// The test reached the highest rate that it was allowed.
        RateCapped = "rate-capped",
        /// The test ended before it had an answer.
        Undecided = "undecided",
        /// No sub-interval met the performance criteria.
        CriteriaUnmet = "criteria-unmet",
        /// The path did not meet a precondition of the test.
        Precondition = "precondition",
        /// The link was down, or nothing beyond it answered.
        LineDown = "line-down",
        /// A name did not resolve.
        Dns = "dns",
        /// The test needed IPv4, which did not work, while IPv6 did.
        Ipv4 = "ipv4",
        /// The test needed IPv6, which did not work, while IPv4 did.
        Ipv6 = "ipv6",
        /// The peer did not answer.
        PeerUnreachable = "peer-unreachable",
        /// The peer refused the key or the settings.
        PeerRefused = "peer-refused",
        /// The test's traffic, or the agent, stopped part way.
        Interrupted = "interrupted",
        /// The agent was not running.
        AgentDown = "agent-down",
        /// The clock jumped past the slot.
        ClockStep = "clock-step",
        /// The plan reached the agent after the slot.
        PlanLate = "plan-late",
    }
}
