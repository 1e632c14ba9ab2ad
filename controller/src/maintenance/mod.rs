//! Looking after what is stored: background jobs, erasure, backups, and moving to a cluster.

mod backup;
mod clock_repair;
mod erasure;
mod jobs;
mod leader;
mod migration;
mod redelivery;
mod retention;

pub use backup::{back_up, restore};
pub(crate) use clock_repair::{clock_status, confirm_clock, recover_clock};
pub(crate) use erasure::Eraser;
pub(crate) use jobs::Jobs;
pub(crate) use leader::Leader;
pub use migration::migrate;
pub use redelivery::accept_loss;
pub(crate) use redelivery::redeliver;
