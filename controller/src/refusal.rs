//! Why the controller will not do what was asked.

use linegauge_schemas::plan::Problems;

/// A client's error, whose message is returned to it. It travels inside
/// [`anyhow::Error`], and rolls back any transaction that it leaves.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Invalid(String),
    /// The mistakes in a file of some kind, such as a plan.
    #[error("{}", .1.in_file(.0))]
    BadFile(&'static str, Problems),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Unauthorized(String),
    #[error("it has not finished starting; run `linegauge serve` first")]
    NotStarted,
}
