//! The control connection, for the methods that have no standard protocol: lines of JSON over TCP.
//!
//! The two ends authenticate each other, and the peer admits or refuses the client. The client then
//! sends [`Order`]s. For each, the peer opens test ports, both run their end, and the peer reports
//! its counters. The connection is idle while a test runs.

mod channel;
mod client;
mod handshake;
pub(crate) mod stream;

use linegauge_schemas::methods::Direction;
use serde::{Deserialize, Serialize};

pub use crate::admission::Terms;
pub use channel::Channel;
pub(crate) use client::Session;
pub use handshake::Applicant;
pub(crate) use handshake::Nonces;

use crate::tcp::Transfer;
use stream::Stream;

/// What a client asks an admitting peer to do.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    /// Send or receive a stream of Model-Based Metrics, on each admitted flow.
    Stream(Direction, Stream),
    /// Send or receive over TCP: one transfer, or one in each direction at once.
    Transfers(Vec<Transfer>),
}

/// Where an order's traffic goes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rendezvous {
    /// The peer's ports: one for each flow of UDP, or for each transfer.
    pub ports: Vec<u16>,
    /// The token that the client presents at those ports, since its address there may differ from
    /// this connection's.
    pub token: u64,
}

/// The answer to an order, or its report. An error is a sentence for the client's user.
pub type Reply<T> = Result<T, String>;
