//! Linegauge's measurement methods, both ends of each, over one UDP engine.
//!
//! A method is a set of [`udp::Endpoint`]s: state machines that are told the time and what
//! arrived, and say what to send. The engine runs them on sockets; the lab runs the same ones
//! on a virtual clock.

pub mod capacity;
pub mod udp;
