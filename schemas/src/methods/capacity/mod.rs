//! Maximum IP-layer capacity (RFC 9097): what a plan asks for and what a record reports.

mod result;
mod task;
mod tr181;

pub use result::{CapacityResult, FlowReport, Mode, Parameters, Phase, SubInterval};
pub use task::{CapacityTask, Search};
pub use tr181::tr181;
