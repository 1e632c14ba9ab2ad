//! Lines of known properties, on which Linegauge's methods are judged.
//!
//! There is one [`link`] model. A [`Simulation`] drives it on a virtual clock, and [`netns`]
//! drives it with real packets between network namespaces.

pub mod link;
pub mod netns;
pub mod nginx;
mod simulation;
mod transit;
pub mod validation;

pub use simulation::{Packet, Simulation};
