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
use super::field::{Better, Field, Rule, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::limits::{MAX_OUTAGES, is_word};
use crate::units::BitRate;

/// A signed STAMP packet over IPv4.
const PROBE_BYTES: f64 = 140.0;

const JITTER_BUCKETS: &[f64] = &[0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1];

/// Far more than a task may ask for.
const MAX_SENT: f64 = 1e7;

const COUNT: Rule = Rule { allows: "a count", holds: |value, _| value.is_u64() };
const COUNT_OF_SENT: Rule = Rule { allows: "a count of at most \"sent\"", holds: is_count_of_sent };
const COUNTS: Rule =
    Rule { allows: "up to 64 counts of at most \"sent\"", holds: are_counts_of_sent };
const OUTAGES: Rule =
    Rule { allows: "up to 10,000 outages that last a day at most in all", holds: are_outages };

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
    Field::new("sent", Unit::Number, "Probes sent.")
        .plausible(0.0..=MAX_SENT)
        .rule(COUNT)
        .headline()
        .in_brief(),
    Field::new("lost", Unit::Number, "Probes with no answer in time.")
        .plausible(0.0..=MAX_SENT)
        .rule(COUNT_OF_SENT)
        .better(Better::Lower)
        .headline()
        .in_brief(),
    Field::new("within_ms", Unit::Table, "The round trips within each of some limits.")
        .rule(COUNTS)
        .headline(),
    Field::new("within_ms.100", Unit::Number, "The round trips within 100 ms.")
        .plausible(0.0..=MAX_SENT)
        .rule(COUNT_OF_SENT)
        .better(Better::Higher)
        .in_brief(),
    Field::new("outages", Unit::Table, "The times when nothing got through.")
        .rule(OUTAGES)
        .headline(),
    Field::new("peer_outages", Unit::Table, "The times when only the reflector was silent.")
        .rule(OUTAGES),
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

fn is_count_of_sent(value: &Value, probes: &Value) -> bool {
    value.as_u64().is_some_and(|count| probes["sent"].as_u64().is_none_or(|sent| count <= sent))
}

fn are_counts_of_sent(value: &Value, probes: &Value) -> bool {
    value.as_object().is_some_and(|counts| {
        counts.len() <= 64
            && counts.iter().all(|(limit, count)| is_word(limit) && is_count_of_sent(count, probes))
    })
}

fn are_outages(value: &Value, _: &Value) -> bool {
    let add = |total: u64, outage: &Value| total.checked_add(outage["length_ms"].as_u64()?);
    let outages = value.as_array().filter(|outages| outages.len() <= MAX_OUTAGES);
    outages.and_then(|outages| outages.iter().try_fold(0, add)).is_some_and(|ms| ms <= 86_400_000)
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
