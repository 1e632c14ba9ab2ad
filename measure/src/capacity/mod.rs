//! Maximum IP-layer capacity (RFC 9097) over the UDP Speed Test Protocol (RFC 9946).

mod client;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod receiver;
mod search;
mod sender;
mod sequence;
mod server;
mod wire;

use std::time::Duration;

pub use client::{Request, measure};
pub use server::{Answer, Gate, Grant, Session};

/// The first bytes of a Setup request. A STAMP probe begins like this only at a sequence number of
/// about 2.9 billion.
pub const SETUP_PREFIX: [u8; 2] = [0xAC, 0xE1];

/// After this long with nothing received, an end sets the `receive_stopped` flag and stops loading
/// the line.
const IDLE_WARNING: Duration = Duration::from_secs(1);

/// After this long with nothing received, an end aborts the test.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);

/// The IP packet of RFC 9097's recommended 1222-byte payload, which fits through most tunnels.
const DEFAULT_PACKET_BYTES: u16 = 1250;

const DEFAULT_HOP_LIMIT: u8 = 64;
