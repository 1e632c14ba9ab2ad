//! Homes and an ISP, each in a network namespace, joined by emulated lines.
//!
//! The namespaces are unnamed, have no route to the outside, and vanish with the process. Addresses
//! come from the ranges set aside for benchmarking (RFC 2544 and RFC 5180).

mod frame;
mod gateway;
mod namespace;
#[expect(unsafe_code, reason = "no safe wrapper has the ethtool and packet-socket calls")]
mod tap;
mod topology;
mod transfer;
mod tunnel;
mod wire;

pub use namespace::{Namespace, gain_privileges};
pub use topology::{Home, Isp, Uplink};
pub use transfer::Transfer;
pub use tunnel::Tunnel;
