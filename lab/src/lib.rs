//! Lines of known properties, on which Linegauge's methods are judged.
//!
//! There is one [`link`] model. A [`Simulation`] drives it on a virtual clock, and [`netns`]
//! drives it with real packets between network namespaces. A [`panel`] of made-up lines does the same
//! for reports.

pub mod bias;
mod certificate;
pub mod cluster;
pub mod fleet;
pub mod link;
pub mod netns;
pub mod nginx;
pub mod panel;
mod simulation;
mod transit;
pub mod validation;

pub use simulation::{Packet, Simulation};
