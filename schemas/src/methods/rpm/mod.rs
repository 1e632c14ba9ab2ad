//! Responsiveness under working conditions: what a plan asks for and what a record reports.

mod result;
mod task;

use std::time::Duration;

use serde_json::Value;

pub use result::{Confidence, Load, Parts, RpmInterval, RpmResult};
pub use task::{Draft, Parameters, RpmTask};

use super::description::{self, Description, Sharing, Target, TaskSpec, show_rate};
use super::direction::Direction;
use super::field::{Better, Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::BitRate;

const RPM_BUCKETS: &[f64] = &[100.0, 200.0, 300.0, 500.0, 1000.0, 1500.0, 2000.0, 3000.0, 6000.0];

pub(super) static DESCRIPTION: Description = Description {
    parts: Some(description::Parts::DIRECTION),
    summary: Some(summary),
    ..Description::new("responsiveness", Target::Peer, Sharing::Fills, FIELDS)
};

const FIELDS: &[Field] = &[
    Field::new("rpm", Unit::Rpm, "Responsiveness under load, in round trips a minute.")
        .better(Better::Higher)
        .headline()
        .figure("rpm", "responsiveness")
        .histogram("rpm_round_trips", &["draft", "confidence"], RPM_BUCKETS)
        .gauge("rpm_round_trips"),
    Field::new("confidence", Unit::Word, "How far the responsiveness had settled.").headline(),
    Field::new("goodput_bps", Unit::Bps, "The payload delivered each second during the test.")
        .better(Better::Higher)
        .headline()
        .metric("rpm_goodput_bps", &[]),
    Field::new("intervals", Unit::Series, "The goodput and responsiveness of each interval."),
];

impl TaskSpec for RpmTask {
    fn validate(&self) -> Result<(), InvalidSetting> {
        Self::validate(self)
    }

    fn peer(&self) -> Option<&Name> {
        self.peer.as_ref()
    }

    fn direction(&self) -> Option<Direction> {
        Some(self.direction)
    }

    fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    fn load(&self, line: BitRate) -> description::Load {
        description::Load::filling(line, self.max_rate, self.max_traffic_duration().as_secs_f64())
    }

    fn max_traffic_duration(&self) -> Duration {
        Duration::from_millis(self.parameters().duration_ms.into())
    }
}

fn summary(result: &Value) -> Option<String> {
    let rpm = result["rpm"].as_u64()?;
    let goodput = show_rate(&result["goodput_bps"])?;
    Some(format!("{rpm} RPM at {goodput}, {} confidence", result["confidence"].as_str()?))
}
