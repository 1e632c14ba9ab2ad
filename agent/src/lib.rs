//! The agent: it runs its plans' tests on time, and leaves a record of every one, run or not.
//!
//! The scheduler decides what is due. The runner runs it and writes the ledger to the store. Sync
//! talks to the controller. All access to the machine goes through the `Gateway` trait, so a test
//! can simulate a year of operation.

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
mod instance;
mod job;
mod local_plan;
mod logger;
mod observations;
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
mod wan;

pub use cli::{command, main, run};

const VERSION: &str = env!("CARGO_PKG_VERSION");
