//! What the benchmarks and the larger tests are built from: simulated fleets, database clusters,
//! other makers' servers, and cases whose right answers are known.

pub mod bias;
mod certificate;
pub mod cluster;
pub mod fleet;
pub mod nginx;
pub mod validation;

pub use linegauge_panel as panel;
pub use linegauge_simulator::{Packet, Simulation, link, netns};
