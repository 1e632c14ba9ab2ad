//! What clients of every method ask of a peer, and what it answers.

use std::time::Duration;

use linegauge_schemas::methods::Direction;
use serde::{Deserialize, Serialize};

pub(crate) const MAX_FLOWS: u8 = 24;

/// What a client asks a peer to set aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Demand {
    /// The direction, if the request tells it.
    pub direction: Option<Direction>,
    /// The most that the flow will need, if stated.
    pub bps: Option<u64>,
    /// How many flows the test has.
    pub flows: u8,
}

/// What a peer allows a client that it has admitted.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Terms {
    /// The highest IP-layer rate of each flow.
    pub ceiling_bps: u64,
    /// The longest that one order may run.
    pub longest: Duration,
    /// Whether it runs tests that ignore congestion.
    pub lab_tests: bool,
}

/// What became of a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// A test was set up.
    Admitted,
    /// The client sent its request again, and got the same answer.
    Repeated,
    /// A copy of a signed request came from another address.
    Replayed,
    /// There was no room.
    Busy,
    /// Its key or its time was missing or wrong.
    Unauthorised,
    /// It was not a request that this server can follow.
    Malformed,
}

impl Verdict {
    /// The verdict as a metric's label spells it.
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
