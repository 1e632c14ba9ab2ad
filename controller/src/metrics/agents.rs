//! Each agent's latest results, for a fleet that is small enough to have series of its own.

use std::collections::BTreeMap;
use std::sync::Mutex;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::Record;
use prometheus::{GaugeVec, Opts, Registry};

use super::register;
use crate::lock;

/// A result is shown for this long, and then no longer passes for the line's state.
const SHOWN_FOR: SignedDuration = SignedDuration::from_hours(2);

/// Each gauge's method, its field of the result, what to multiply that by, its name and its help.
const GAUGES: [(Method, &str, f64, &str, &str); 5] = [
    (
        Method::Capacity,
        "sustained_bps",
        1.0,
        "capacity_bps",
        "The latest sustained IP-layer capacity.",
    ),
    (Method::Tcp, "throughput_bps", 1.0, "tcp_throughput_bps", "The latest TCP data rate."),
    (Method::Rpm, "rpm", 1.0, "rpm_round_trips", "The latest responsiveness."),
    (Method::Latency, "rtt_median_ms", 1e-3, "rtt_seconds", "The latest median round trip."),
    (Method::Latency, "loss_ratio", 1.0, "loss_ratio", "The latest share of probes lost."),
];

/// For each gauge and direction, when it was measured and its value.
type Latest = BTreeMap<(usize, &'static str), (Timestamp, f64)>;

pub(super) struct Agents {
    most: usize,
    latest: Mutex<BTreeMap<Name, Latest>>,
}

impl Agents {
    pub(super) fn new(most: usize) -> Self {
        Self { most, latest: Mutex::default() }
    }

    pub(super) fn observe(&self, record: &Record, time: Timestamp) {
        let mut agents = lock(&self.latest);
        let has_room = agents.len() < self.most || agents.contains_key(&record.agent);
        let Some(result) =
            record.result.as_ref().filter(|result| has_room && result["search"] != "fixed")
        else {
            return;
        };
        let latest = agents.entry(record.agent.clone()).or_default();
        let direction = record.direction.map_or("", |direction| direction.as_str());
        for (index, (method, field, scale, ..)) in GAUGES.iter().enumerate() {
            if let Some(value) = result[field].as_f64().filter(|_| *method == record.method) {
                let kept = latest.entry((index, direction)).or_insert((Timestamp::MIN, 0.0));
                if kept.0 <= time {
                    *kept = (time, value * scale);
                }
            }
        }
    }

    pub(super) fn forget(&self, agent: &Name) {
        lock(&self.latest).remove(agent);
    }

    pub(super) fn show(&self, page: &Registry, now: Timestamp) -> Result<()> {
        let gauge = |(_, _, _, name, help): &(Method, &str, f64, &str, &str)| {
            let options = Opts::new(*name, *help).namespace("linegauge_agent");
            register(page, GaugeVec::new(options, &["agent", "direction"])?)
        };
        let gauges = GAUGES.iter().map(gauge).collect::<Result<Vec<_>>>()?;
        lock(&self.latest).retain(|agent, latest| {
            latest.retain(|_, (time, _)| now.duration_since(*time) < SHOWN_FOR);
            for ((index, direction), (_, value)) in latest.iter() {
                gauges[*index].with_label_values(&[agent.as_str(), direction]).set(*value);
            }
            !latest.is_empty()
        });
        Ok(())
    }
}
