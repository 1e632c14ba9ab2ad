//! The PDUs of UDPSTP version 20, and Linegauge's extension of it.
//!
//! The extension is offered by a Setup with a private identifier, which other implementations
//! ignore. Its other PDUs are sent only to an end that has accepted it.

mod activation;
mod auth;
mod codec;
mod dialect;
mod load;
mod probe;
mod rate;
mod setup;
mod status;
#[cfg(test)]
mod tests;

pub(super) use activation::{Activation, Algorithm, Extension, Response};
pub(super) use auth::{AuthMode, CLOCK_TOLERANCE_S, Side, Signer, Trailer};
pub(super) use codec::Codec;
pub(super) use dialect::Dialect;
pub(super) use load::{Flags, Load};
pub(super) use probe::Probe;
pub(super) use rate::{MIN_PACKET_BYTES, RateBlock, Row};
pub(super) use setup::{Code, Setup, null};
pub(super) use status::{Counts, Status, SubIntervalStats, TrialStats};

pub(super) const VERSION: u16 = 20;
