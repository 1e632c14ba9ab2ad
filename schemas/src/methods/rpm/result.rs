//! The result of a responsiveness test, as a record holds it.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::task::{Draft, Parameters};

/// The result of a responsiveness test.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RpmResult {
    /// Round trips per minute under load; null if one kind of probe got no response.
    pub rpm: Option<u32>,
    /// How stable `rpm` was.
    pub confidence: Confidence,
    /// The data delivered each second, without headers; downstream if both were loaded.
    pub goodput_bps: u64,
    /// How stable the goodput was.
    pub goodput_confidence: Confidence,
    /// The version of the method.
    pub draft: Draft,
    /// Whether it used TLS.
    pub tls: bool,
    /// The round trips a minute of probes on new connections, which meet the network's queue.
    pub new_connection_rpm: Option<u32>,
    /// Those of probes on loaded connections, which meet the endpoints' queues too.
    pub loaded_connection_rpm: Option<u32>,
    /// The times that `rpm` comes from.
    pub loaded: Parts,
    /// The median times before the load.
    pub idle: Parts,
    /// The round trip before the load: the median TCP handshake.
    pub idle_latency_ms: Option<f64>,
    /// Probes that had not come back at the end.
    pub unfinished_probes: u32,
    /// The downstream load.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub down: Option<Load>,
    /// The upstream load.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub up: Option<Load>,
    /// Each interval.
    pub intervals: Vec<RpmInterval>,
    /// The server.
    pub peer: SocketAddr,
    /// Whether the server proved that it holds the key, or had a valid certificate.
    pub authenticated: bool,
    /// The data moved, with an estimate for the probes.
    pub sent_bytes: u64,
    /// The settings in force.
    pub parameters: Parameters,
}

/// How stable a figure was when the test ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Confidence {
    /// There was no time for a moving average, or there were very few probes.
    Low,
    /// It was still moving, or there were few probes.
    Medium,
    /// It was stable.
    High,
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The time of each part of a probe. One that does not apply is null.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Parts {
    /// Looking up the server's name, with draft 00.
    pub dns_ms: Option<f64>,
    /// The TCP handshake.
    pub tcp_ms: Option<f64>,
    /// The TLS handshake, for each round trip that it took.
    pub tls_ms: Option<f64>,
    /// A request on that new connection.
    pub http_ms: Option<f64>,
    /// A request on a loaded connection.
    pub loaded_http_ms: Option<f64>,
    /// The probes on new connections.
    pub new_connection_probes: u32,
    /// The probes on loaded connections.
    pub loaded_connection_probes: u32,
}

/// The load in one direction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Load {
    /// The data delivered each second, from when it had stopped rising.
    pub goodput_bps: u64,
    /// The connections at the end.
    pub connections: u32,
    /// The sender's congestion control; null for a third-party server.
    pub congestion: Option<String>,
}

/// One interval of a test.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct RpmInterval {
    /// The loaded connections, in both directions together.
    pub connections: u32,
    /// Their goodput together.
    pub goodput_bps: u64,
    /// The responsiveness over the latest moving average.
    pub rpm: Option<u32>,
}
