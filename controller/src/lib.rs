//! The controller, which enrols agents and gives them plans, and the collector, which keeps
//! their records and works out what they still owe.
//!
//! Each folder is one subject, and uses only those below it in this list:
//!
//! | Folder | Subject |
//! |---|---|
//! | `console` | The web pages |
//! | `http` | The API: listeners, authentication, limits and routes |
//! | `maintenance` | Background jobs, erasure, backups, and moving to a cluster |
//! | `ingest` | Checking and storing the records that agents send |
//! | `metrics` | The Prometheus page |
//! | `ledger` | Every slot that was owed: listings, coverage, reports and exports |
//! | `plans` | Plans, suppressions and demands, and what each agent is told of them |
//! | `fleet` | Agents, their labels and the roster, tokens and keys |
//! | `clock` | The time, and how far it is trusted |
//! | `storage` | The registry and the records, in SQLite or in a cluster |
//!
//! Whatever an operator can change is one function in its folder. It takes who is acting, and
//! commits the change and its audit entry together.

mod clock;
mod console;
mod controller;
mod fleet;
mod http;
mod ingest;
mod ledger;
mod maintenance;
mod metrics;
mod plans;
mod refusal;
mod server;
pub mod simulation;
mod storage;
mod threads;

#[doc(hidden)]
pub use clock::WallClock;
pub use fleet::find_zone;
pub use http::{Limits, openapi};
pub use maintenance::{accept_loss, back_up, migrate, restore};
pub use metrics::MetricLimits;
pub use server::{Options, Server, local_access};
pub use storage::{Storage, has_data};
