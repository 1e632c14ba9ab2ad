//! The agent: it runs its plans' tests on time, and leaves a record of every one, run or not.
//!
//! The scheduler decides, the runner carries its decisions out and keeps the ledger in
//! the store, and sync talks to the controller. What touches the machine is behind
//! the `Gateway` trait, so all of them can live through a year in a test.

mod agent;
mod backoff;
mod cli;
mod clock;
mod conditions;
mod config;
mod contact;
mod enrolment;
mod full_length;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod gateway;
mod identity;
mod job;
mod local_plan;
mod logger;
mod options;
mod pause;
mod period;
mod runner;
mod saving;
mod scheduler;
mod service;
mod store;
mod sync;
mod system;
#[cfg(test)]
mod tests;
mod wakeups;

pub use cli::{command, main, run};

const VERSION: &str = env!("CARGO_PKG_VERSION");
