//! A test to run, and the methods that this build has for it.

use std::fmt;
use std::sync::Arc;

use linegauge_measure::latency::Surroundings;
use linegauge_measure::{Context, Failure, Key, Run};
use linegauge_schemas::methods::{Finding, Method};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Reason, Record};
use linegauge_schemas::{Host, with_methods};

use crate::observations::Observations;
use crate::wan::Wan;

pub(crate) type Conclusion = linegauge_measure::Conclusion<Finding>;

/// The methods that have a Cargo feature, and whether it is on. Every other is always built.
const OPTIONAL_METHODS: &[(&str, bool)] = &[
    ("capacity", cfg!(feature = "capacity")),
    ("latency", cfg!(feature = "latency")),
    ("mbm", cfg!(feature = "mbm")),
    ("rpm", cfg!(feature = "rpm")),
    ("tcp", cfg!(feature = "tcp")),
];

#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub(crate) task: Task,
    pub(crate) hosts: Vec<Host>,
    pub(crate) key: Key,
    /// A capacity test is not to stop early.
    pub(crate) full_length: bool,
    /// It comes from a plan, and not from the command line.
    pub(crate) is_planned: bool,
    pub(crate) wan: Wan,
    pub(crate) observations: Arc<Observations>,
}

impl Job {
    /// Runs the test on the calling thread.
    pub(crate) fn run(
        &self,
        surroundings: &dyn Surroundings,
        progress: &mut dyn FnMut(fmt::Arguments<'_>),
    ) -> Conclusion {
        let method = self.task.method();
        let Some(runner) = runner(&self.task) else {
            let detail = format!("this build has no method \"{method}\"");
            return Failure::new(Reason::Unsupported, detail).conclusion();
        };
        let mut context = Context::new(&self.hosts, &self.key, progress);
        context.full_length = self.full_length;
        context.is_planned = self.is_planned;
        context.surroundings = surroundings;
        let conclusion = runner.run(context);
        log::debug!(
            "the {method} test ended as {} after {} bytes of load",
            conclusion.outcome,
            conclusion.sent_bytes
        );
        conclusion
    }
}

macro_rules! define_runner {
    ($($variant:ident = $name:literal in $module:ident $types:tt: $about:literal;)*) => {
        /// The runner of a task. The linker drops the code of a method that is not built.
        fn runner(task: &Task) -> Option<&dyn Run> {
            match task {
                $(Task::$variant(task) if const { is_built($name) } => Some(task),)*
                _ => None,
            }
        }
    };
}

with_methods!(define_runner);

const fn is_built(method: &str) -> bool {
    let mut rest = OPTIONAL_METHODS;
    while let [(name, is_on), later @ ..] = rest {
        if name.eq_ignore_ascii_case(method) {
            return *is_on;
        }
        rest = later;
    }
    true
}

/// The methods in this build, in the form reported to the controller.
pub(crate) fn supported_methods() -> String {
    let built = Method::KNOWN.iter().map(Method::as_str).filter(|name| is_built(name));
    built.collect::<Vec<_>>().join(",")
}

/// Whether this build and this kernel can run a task. Any other is recorded as skipped.
pub(crate) fn is_supported(task: &Task) -> bool {
    runner(task).is_some_and(Run::is_possible)
}

/// Writes how a test ended into its record.
pub(crate) fn fill_in(record: &mut Record, conclusion: &Conclusion) -> anyhow::Result<()> {
    record.outcome = conclusion.outcome;
    record.reason = conclusion.reason.clone();
    record.detail = conclusion.detail.clone();
    record.result = conclusion.result.as_ref().map(serde_json::to_value).transpose()?;
    Ok(())
}
