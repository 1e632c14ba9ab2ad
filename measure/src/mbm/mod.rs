//! Model-Based Metrics (RFC 8337).
//!
//! The client derives [`Stream`]s from the target. Whichever end sends one also scores it, so
//! that it can stop as soon as it has decided; the other only reports what arrived. The client
//! then turns both ends' logs into verdicts.

mod evaluation;
mod flow;
mod flow_log;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod passive;
mod receiver;
mod remote;
mod sender;
mod suite;
mod wire;

use linegauge_schemas::methods::Finding;
use linegauge_schemas::methods::mbm::{MbmTask, TestResult};

pub use crate::control::stream::Stream;
pub use flow::Flow;
pub use flow_log::{Log, Observation};
pub use remote::measure;
pub use suite::{Access, Path, run_suite};

use crate::{Conclusion, Context, Run};

impl Run for MbmTask {
    fn run(&self, Context { hosts, key, progress, .. }: Context<'_>) -> Conclusion<Finding> {
        let show = |test: &TestResult| progress(format_args!("{}: {}", test.test, test.verdict));
        measure(self, hosts, key, show).map(Finding::Mbm)
    }
}
