//! Linegauge's extension of the configuration request and response: one JSON header in each, which
//! other servers and clients ignore.
//!
//! Each side signs both nonces and the peer's certificate with the shared key. So a peer that holds
//! the key needs no certificate authority.

use http::HeaderMap;
use linegauge_schemas::{Fingerprint, Secret};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Demand;
use crate::control::Terms;

pub(super) const HEADER: &str = "linegauge";

/// Where the client asks, on the same connection, whether the peer kept up.
pub(super) const REPORT_PATH: &str = "/nq/report";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct AdmissionRequest {
    pub(super) nonce: Secret,
    /// A key's id, and the proof of holding it.
    pub(super) proof: Option<(u8, String)>,
    pub(super) demand: Demand,
    pub(super) congestion: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Answer {
    /// Ask again, with a proof.
    Challenge(Secret),
    /// The reservation lasts as long as this connection.
    Admitted {
        proof: Option<String>,
        terms: Terms,
        congestion: String,
    },
    Busy,
    Refused(String),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct PeerReport {
    pub(super) is_capped: bool,
    pub(super) is_saturated: bool,
}

/// What a side's proof covers, beside the nonces.
pub(super) fn claim(side: &str, certificate: Option<&Fingerprint>) -> String {
    format!("rpm {side} {}", certificate.map(ToString::to_string).unwrap_or_default())
}

pub(super) fn encode(message: &impl Serialize) -> String {
    serde_json::to_string(message).expect("these types have string keys")
}

pub(super) fn decode<T: DeserializeOwned>(headers: &HeaderMap) -> Option<T> {
    serde_json::from_slice(headers.get(HEADER)?.as_bytes()).ok()
}
