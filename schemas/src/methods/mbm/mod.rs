//! Model-Based Metrics (RFC 8337): a target, the tests that it implies, and their verdicts.

mod model;
mod result;
mod sequential;
mod suite;
mod task;

use std::time::Duration;

use serde_json::Value;

pub use model::{Model, Target};
pub use result::{
    MbmResult, Onset, Reordering, ScanPoint, ScanReport, TestResult, Traffic, Verdict,
};
pub use sequential::{Count, SequentialTest};
pub use suite::{Cost, Step, Suite};
pub use task::{BurstRow, MbmTask, Test};

use super::description::{self, Description, Load, Parts, Sharing, TaskSpec};
use super::direction::Direction;
use super::field::{Better, Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::BitRate;

pub(super) static DESCRIPTION: Description = Description {
    parts: Some(Parts::DIRECTION),
    summary: Some(summary),
    ..Description::new("Model-Based Metrics", description::Target::Peer, Sharing::Fills, FIELDS)
};

const FIELDS: &[Field] = &[
    Field::new("verdict", Unit::Verdict, "Whether the line can carry the target rate.")
        .better(Better::Higher)
        .headline()
        .figure("pass_rate", "Pass rate")
        .metric("mbm_verdicts_total", &["test", "verdict"]),
    Field::new("target_window_size", Unit::Number, "The packets that each flow needs in flight.")
        .headline(),
    Field::new(
        "target_run_length",
        Unit::Number,
        "The packets that must arrive for each one lost.",
    )
    // It grows with the window's square, and a task may scale it a thousandfold.
    .plausible(0.0..=1e18)
    .headline(),
    Field::new("trials", Unit::Series, "Each trial of the slowstart AQM test."),
    Field::new("points", Unit::Series, "The steps of a window scan."),
];

impl TaskSpec for MbmTask {
    fn validate(&self) -> Result<(), InvalidSetting> {
        Self::validate(self)
    }

    fn peer(&self) -> Option<&Name> {
        self.peer.as_ref()
    }

    fn direction(&self) -> Option<Direction> {
        Some(self.direction)
    }

    fn warning(&self) -> Option<String> {
        self.suite().warning()
    }

    fn load(&self, line: BitRate) -> Load {
        let suite = self.suite();
        let mut load = Load::default();
        for step in &suite.steps {
            let min_cost = suite.cost(step);
            let seconds = min_cost.duration.min(suite.longest).as_secs_f64();
            load.seconds += seconds;
            load.bytes += if step.test.fills_the_line() {
                Load::filling(line, None, seconds).bytes
            } else {
                min_cost.bytes as f64
            };
        }
        Load { bytes: load.bytes.min(suite.most_bytes as f64), ..load }
    }

    fn max_traffic_duration(&self) -> Duration {
        let suite = self.suite();
        suite.longest * (suite.steps.len() as u32 + 8)
    }
}

fn summary(result: &Value) -> Option<String> {
    Some(result["verdict"].as_str()?.to_owned() + &target(result).unwrap_or_default())
}

/// What the verdict is for, and the test that failed.
fn target(result: &Value) -> Option<String> {
    let rate = BitRate::from_bps(result["target_rate_bps"].as_u64()?);
    let rtt = result["target_rtt_ms"].as_f64()?;
    let failed = result["tests"].as_array()?.iter().find(|test| test["verdict"] == "fail");
    let failed = failed.and_then(|test| test["test"].as_str()).map(|test| format!(" ({test})"));
    Some(format!(" for {rate} at {rtt} ms{}", failed.unwrap_or_default()))
}
