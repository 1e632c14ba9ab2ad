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

/// How a Setup request begins. A STAMP probe would have to be its session's 2.9 billionth.
pub const SETUP_PREFIX: [u8; 2] = [0xAC, 0xE1];

/// After this long with nothing received, an end says so and stops loading the line.
const IDLE_WARNING: Duration = Duration::from_secs(1);

/// After this long it drops the test.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);

/// The IP packet of RFC 9097's recommended 1222-byte payload, which fits through most tunnels.
const DEFAULT_PACKET_BYTES: u16 = 1250;

const DEFAULT_HOP_LIMIT: u8 = 64;
