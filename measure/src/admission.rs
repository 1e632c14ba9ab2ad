//! Admission control, common to all methods: what a client requests and what the peer grants.

use std::time::Duration;

use linegauge_schemas::methods::Direction;
use serde::{Deserialize, Serialize};

pub(crate) const MAX_FLOWS: u8 = 24;

/// The resources that a client asks a peer to reserve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Demand {
    /// The direction, if the request states it.
    pub direction: Option<Direction>,
    /// The highest rate that the flow will need, if stated.
    pub bps: Option<u64>,
    /// How many flows the test has.
    pub flows: u8,
}

/// What a peer allows a client that it has admitted.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Terms {
    /// The highest IP-layer rate of each flow.
    pub ceiling_bps: u64,
    /// The maximum duration of one order.
    pub longest: Duration,
    /// Whether it runs tests that ignore congestion.
    pub lab_tests: bool,
}

/// The outcome of a request for a test.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// A test was set up.
    Admitted,
    /// The client sent its request again, and got the same answer.
    Repeated,
    /// A copy of a signed request came from another address.
    Replayed,
    /// The peer had no spare capacity.
    Busy,
    /// Its key or its time was missing or wrong.
    Unauthorised,
    /// The request was invalid or unsupported.
    Malformed,
}

impl Verdict {
    /// The verdict as a metric label.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Admitted => "admitted",
            Self::Repeated => "repeated",
            Self::Replayed => "replayed",
            Self::Busy => "busy",
            Self::Unauthorised => "unauthorised",
            Self::Malformed => "malformed",
        }
    }
}
