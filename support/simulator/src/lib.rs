//! Broadband lines of known properties, for tests, benchmarks and the demo.
//!
//! There is one [`link`] model. A [`Simulation`] drives it on a virtual clock, and [`netns`]
//! drives it with real packets between network namespaces.

pub mod link;
pub mod netns;
mod simulation;
mod transit;

pub use simulation::{Packet, Simulation};
