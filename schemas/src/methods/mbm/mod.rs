//! Model-Based Metrics (RFC 8337): a target, the tests that it implies, and their verdicts.

mod model;
mod result;
mod sequential;
mod suite;
mod task;

pub use model::{Model, Target};
pub use result::{
    MbmResult, Onset, Reordering, ScanPoint, ScanReport, TestResult, Traffic, Verdict,
};
pub use sequential::{Count, SequentialTest};
pub use suite::{Cost, Step, Suite};
pub use task::{BurstRow, MbmTask, Test};
