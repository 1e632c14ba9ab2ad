//! Linegauge's measurement methods, both ends of each, over one UDP engine and one for TCP.
//!
//! A method over UDP is a set of [`udp::Endpoint`]s: state machines that are told the time and what
//! arrived, and say what to send. The engine runs them on sockets; the lab runs the same ones
//! on a virtual clock. Each method gives its task type a [`Run`], by which the agent starts it.

pub mod capacity;
pub mod control;
pub mod egress;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
pub mod latency;
pub mod mbm;
pub mod rpm;
pub mod tcp;
pub mod throughput;
pub mod udp;

mod admission;
mod conclusion;
mod cpu_usage;
mod failure;
#[cfg(feature = "fuzzing")]
mod fuzz_fixtures;
mod hosts;
mod pauses;
mod run;
mod stop;

pub use admission::{Demand, Verdict};
pub use conclusion::Conclusion;
pub use failure::Failure;
pub use hosts::Key;
pub use run::{Context, Run};
pub use stop::Stop;

/// The port of a peer, for UDP and for TCP. It is the one registered for UDPSTP.
pub const PORT: u16 = 24601;
