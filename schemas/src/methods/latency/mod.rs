//! Round-trip time and packet loss by STAMP (RFC 8762): what a plan asks for and what a record
//! reports.

mod result;
mod task;

use std::time::Duration;

use serde_json::Value;

pub use result::{LatencyResult, Outage, Probes};
pub use task::LatencyTask;

use super::description::{Description, Load, Parts, Sharing, Target, TaskSpec};
use super::direction::Direction;
use super::field::{Better, Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::BitRate;

/// A signed STAMP packet over IPv4.
const PROBE_BYTES: f64 = 140.0;

const JITTER_BUCKETS: &[f64] = &[0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1];

pub(super) static DESCRIPTION: Description = Description {
    parts: Some(Parts { label: "line", split: idle_and_loaded }),
    summary: Some(summary),
    ..Description::new("latency", Target::Peer, Sharing::Continuous, FIELDS)
};

const FIELDS: &[Field] = &[
    Field::new("rtt_median_ms", Unit::Ms, "The median round trip of the test.")
        .better(Better::Lower)
        .headline()
        .figure("rtt", "round trip")
        .metric("latency_median_rtt_seconds", &[])
        .gauge("rtt_seconds"),
    Field::new("loss_ratio", Unit::Ratio, "Packet loss: the share of probes with no answer.")
        .better(Better::Lower)
        .headline()
        .in_brief()
        .gauge("loss_ratio"),
    Field::new("sent", Unit::Number, "Probes sent.").headline().in_brief(),
    Field::new("lost", Unit::Number, "Probes with no answer in time.")
        .better(Better::Lower)
        .headline()
        .in_brief(),
    Field::new("within_ms", Unit::Table, "The round trips within each of some limits.").headline(),
    Field::new("within_ms.100", Unit::Number, "The round trips within 100 ms.")
        .better(Better::Higher)
        .in_brief(),
    Field::new("outages", Unit::Table, "The times when nothing got through.").headline(),
    Field::new("start", Unit::Time, "When an outage began."),
    Field::new("jitter_ms", Unit::Ms, "The mean difference between consecutive round trips.")
        .better(Better::Lower)
        .histogram("latency_jitter_seconds", &[], JITTER_BUCKETS),
];

impl TaskSpec for LatencyTask {
    fn validate(&self) -> Result<(), InvalidSetting> {
        Self::validate(self)
    }

    fn peer(&self) -> Option<&Name> {
        self.peer.as_ref()
    }

    fn load(&self, _: BitRate) -> Load {
        let bytes = f64::from(self.probe_count()) * PROBE_BYTES;
        Load { bytes, seconds: self.length().as_secs_f64() }
    }

    fn max_traffic_duration(&self) -> Duration {
        self.length() + self.patience()
    }
}

fn idle_and_loaded(result: &Value, _: Direction) -> Vec<(&'static str, &Value)> {
    let parts = [("idle", result), ("loaded", &result["during_load"])];
    parts.into_iter().filter(|(_, probes)| probes.is_object()).collect()
}

fn summary(result: &Value) -> Option<String> {
    let median = result["rtt_median_ms"].as_f64().map(|median| format!("{median:.2} ms, "));
    let lost = result["lost"].as_u64()?;
    let sent = result["sent"].as_u64()?;
    let outages = match result["outages"].as_array()?.len() {
        0 => String::new(),
        1 => ", 1 outage".to_owned(),
        count => format!(", {count} outages"),
    };
    Some(format!("{}{lost} of {sent} lost{outages}", median.unwrap_or_default()))
}
