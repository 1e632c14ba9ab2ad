//! Looking after what is stored: background jobs, erasure, backups, and moving to a cluster.

mod backup;
mod clock_guard;
mod erasure;
mod jobs;
mod leader;
mod migration;
mod redelivery;
mod retention;

pub use backup::{back_up, restore};
pub(crate) use erasure::Eraser;
pub(crate) use jobs::Jobs;
pub(crate) use leader::Leader;
pub use migration::migrate;
pub use redelivery::accept_loss;
pub(crate) use redelivery::redeliver;
pub(crate) use retention::Retention;
