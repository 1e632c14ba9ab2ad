//! Building blocks for the benchmarks and the larger tests: simulated fleets, database clusters,
//! third-party servers, and cases with known answers.

pub mod bias;
mod certificate;
pub mod cluster;
pub mod fleet;
pub mod nginx;
pub mod validation;

pub use linegauge_panel as panel;
pub use linegauge_simulator::{Packet, Simulation, link, netns};
