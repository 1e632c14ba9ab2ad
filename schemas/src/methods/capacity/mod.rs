//! Maximum IP-layer capacity (RFC 9097): what a plan asks for and what a record reports.

mod result;
mod task;
mod tr181;

use std::time::Duration;

use serde_json::Value;

pub use result::{CapacityResult, FlowReport, Mode, Parameters, Phase, SubInterval};
pub use task::{CapacityTask, Search};
pub use tr181::tr181;

use super::description::{
    Description, Load, Parts, RateLayer, Sharing, Target, TaskSpec, show_rate,
};
use super::direction::Direction;
use super::field::{Better, Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::{BitRate, Interval};

/// The average time at full rate of an adaptive test, given that ten in eleven stop early.
pub(super) const ADAPTIVE_SECONDS: f64 = 4.3;

pub(super) static DESCRIPTION: Description = Description {
    layer: Some(RateLayer::Ip),
    parts: Some(Parts::DIRECTION),
    summary: Some(summary),
    ..Description::new("capacity", Target::Peer, Sharing::Fills, FIELDS)
};

const FIELDS: &[Field] = &[
    Field::new("max_bps", Unit::Bps, "The IP-layer rate of the best sub-interval.")
        .better(Better::Higher)
        .headline()
        .metric("capacity_max_bps", &["search"]),
    Field::new(
        "sustained_bps",
        Unit::Bps,
        "The IP-layer rate that the line holds after any boost.",
    )
    .better(Better::Higher)
    .headline()
    .figure("rate", "rate")
    .metric("capacity_sustained_bps", &["search"])
    .gauge("capacity_bps"),
    Field::new("search", Unit::Word, "How the sending rate was chosen.").headline(),
    Field::new("contended", Unit::Flag, "Whether other traffic shared the bottleneck.").headline(),
    Field::new("at_max.loss_ratio", Unit::Ratio, "Packet loss in the best sub-interval.")
        .better(Better::Lower)
        .metric("capacity_loss_ratio", &["search"]),
    Field::new("rtt_min_ms", Unit::Ms, "The shortest round trip of the test.")
        .better(Better::Lower)
        .metric("capacity_min_rtt_seconds", &["search"]),
    Field::new("began", Unit::Time, "When a phase's first sub-interval began."),
    Field::new("intervals", Unit::Series, "What arrived in each sub-interval."),
    Field::new("sender_bps", Unit::Series, "The sender's bit rate, step by step."),
    Field::new("flows", Unit::Series, "Each flow's addresses and rate."),
];

impl TaskSpec for CapacityTask {
    fn validate(&self) -> Result<(), InvalidSetting> {
        Self::validate(self)
    }

    fn peer(&self) -> Option<&Name> {
        self.peer.as_ref()
    }

    fn direction(&self) -> Option<Direction> {
        Some(self.direction)
    }

    fn validate_hosts(&self, hosts: usize) -> Result<(), InvalidSetting> {
        Self::validate_hosts(self, hosts)
    }

    fn load(&self, line: BitRate) -> Load {
        let is_adaptive =
            self.rate.is_none() && self.search.is_none_or(|search| search == Search::Adaptive);
        let full = self.longest().as_secs_f64();
        let search = if is_adaptive && self.duration.is_none() { ADAPTIVE_SECONDS } else { full };
        let verify = if self.verify { full } else { 0.0 };
        Load::filling(self.rate.unwrap_or(line), self.max_rate, search + verify)
    }

    fn max_traffic_duration(&self) -> Duration {
        2 * (self.longest() + self.preamble.map_or(Duration::ZERO, Interval::get))
    }
}

fn summary(result: &Value) -> Option<String> {
    let sustained = show_rate(&result["sustained_bps"])?;
    let modes = &result["modes"];
    Some(if result["search"] == "fixed" {
        let fixed = show_rate(&result["parameters"]["fixed_bps"]);
        format!("{sustained} delivered of a fixed {}", fixed.as_deref().unwrap_or("rate"))
    } else if result["contended"] == true {
        format!("{sustained}, contended")
    } else if modes[1].is_object() {
        format!("{sustained} after a boost of {}", show_rate(&modes[0]["level_bps"])?)
    } else {
        sustained
    })
}
