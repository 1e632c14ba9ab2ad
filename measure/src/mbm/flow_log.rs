//! What each end of a flow saw.

use std::time::Duration;

use linegauge_schemas::methods::mbm::{Count, Onset, Reordering, ScanReport};
use serde::{Deserialize, Serialize};

/// What one end of a flow saw.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Log(pub(super) Side);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Side {
    Sent(Box<SenderLog>),
    Received(ReceiverLog),
}

impl Log {
    /// The IP-layer bytes of load that this end sent or received.
    pub fn load_bytes(&self) -> u64 {
        match &self.0 {
            Side::Sent(log) => log.bytes,
            Side::Received(log) => log.bytes,
        }
    }

    /// Whether this end stopped because it no longer heard from the other.
    pub fn timed_out(&self) -> bool {
        match &self.0 {
            Side::Sent(log) => matches!(log.ending, Ending::NoResponse | Ending::AckTimeout),
            Side::Received(log) => log.timed_out,
        }
    }
}

/// What both ends of a flow saw.
#[derive(Debug, Clone)]
pub struct Observation {
    pub(super) sent: SenderLog,
    pub(super) received: ReceiverLog,
}

impl Observation {
    /// Joins the logs of the two ends, in either order.
    pub fn of(one: Log, other: Log) -> Option<Self> {
        match (one.0, other.0) {
            (Side::Sent(sent), Side::Received(received))
            | (Side::Received(received), Side::Sent(sent)) => Some(Self { sent: *sent, received }),
            _ => None,
        }
    }
}

/// Why a sender stopped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Ending {
    /// The other end never responded.
    #[default]
    #[serde(rename = "unheard")]
    NoResponse,
    /// Small packets crossed the path, and full ones did not.
    TooBig,
    /// Acknowledgements stopped arriving.
    #[serde(rename = "silence")]
    AckTimeout,
    /// The stream went beyond the rate that it was allowed.
    Capped,
    /// It reached its time limit or its packet limit.
    Limit,
    /// Another flow ended the test.
    #[serde(rename = "overtaken")]
    Cancelled,
    /// The sequential test or the scan passed.
    Accepted,
    /// The sequential test failed.
    Rejected,
    /// A standing queue kept growing, past the limit.
    QueueGrew,
    /// A window stayed below the target's rate for too many round trips.
    #[serde(rename = "fell_short")]
    BelowTarget,
    /// A scan or an overload trial found the onset of loss, or its queue limit.
    Found,
}

impl Ending {
    pub(super) fn explanation(self) -> &'static str {
        match self {
            Self::NoResponse => "no response",
            Self::TooBig => "the path MTU is too small",
            Self::AckTimeout => "acknowledgements stopped",
            Self::Capped => "it exceeded the rate cap",
            Self::Limit => "it reached its time or packet limit",
            Self::Cancelled => "another flow ended the test",
            Self::Accepted => "it passed",
            Self::Rejected => "too many losses or marks",
            Self::QueueGrew => "the queue kept growing",
            Self::BelowTarget => "it stayed below the target rate",
            Self::Found => "it reached the onset of loss or the queue limit",
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct SenderLog {
    pub(super) ending: Ending,
    pub(super) path_rtt: Option<Duration>,
    pub(super) longest_rtt: Option<Duration>,
    pub(super) duration: Duration,
    pub(super) packets: u64,
    pub(super) bytes: u64,
    pub(super) missing: u64,
    pub(super) ce_marked: u64,
    /// Up to the decision: all packets after the preamble, and those sent on the pattern.
    pub(super) all: Count,
    pub(super) on_pattern: Count,
    /// The standing queue's delay at the end.
    pub(super) standing_queue: Duration,
    /// The round trips that delivered the target's window in time and unmarked.
    pub(super) full_rounds: u64,
    /// The median time between the arrivals of a burst's packets.
    pub(super) spacing: Option<Duration>,
    pub(super) onset: Option<Onset>,
    pub(super) scan: Option<ScanReport>,
    /// Whether its thread was kept from running for much of the time.
    #[serde(default)]
    pub(super) was_paused: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct ReceiverLog {
    pub(super) bytes: u64,
    pub(super) duplicated: u64,
    pub(super) reordering: Reordering,
    /// Packets that crossed the line but overflowed the socket's receive buffer.
    pub(super) dropped_by_host: u64,
    /// Whether packets arrived ECN-capable.
    pub(super) ecn: bool,
    /// As for the sender.
    #[serde(default)]
    pub(super) was_paused: bool,
    #[serde(skip)]
    pub(super) timed_out: bool,
}
