//! Each agent's latest results, for a fleet that is small enough to have series of its own.

use std::collections::BTreeMap;
use std::sync::Mutex;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::methods::{Field, Method};
use linegauge_schemas::record::Record;
use prometheus::{GaugeVec, Opts, Registry};

use super::register;
use super::results::in_base_units;
use crate::threads::lock;

/// A result is shown for this long, and is then stale.
const SHOWN_FOR: SignedDuration = SignedDuration::from_hours(2);

/// For each gauge and direction, when it was measured and its value.
type Latest = BTreeMap<(usize, &'static str), (Timestamp, f64)>;

pub(super) struct Agents {
    limit: usize,
    latest: Mutex<BTreeMap<Name, Latest>>,
}

impl Agents {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, latest: Mutex::default() }
    }

    pub(super) fn observe(&self, record: &Record, time: Timestamp) {
        let mut agents = lock(&self.latest);
        let has_room = agents.len() < self.limit || agents.contains_key(&record.agent);
        let Some(result) =
            record.result.as_ref().filter(|result| has_room && result["search"] != "fixed")
        else {
            return;
        };
        let latest = agents.entry(record.agent.clone()).or_default();
        let direction = record.direction.map_or("", |direction| direction.as_str());
        for (index, (method, field, _)) in gauges().enumerate() {
            if let Some(value) = field.number(result).filter(|_| *method == record.method) {
                let kept = latest.entry((index, direction)).or_insert((Timestamp::MIN, 0.0));
                if kept.0 <= time {
                    *kept = (time, in_base_units(field, value));
                }
            }
        }
    }

    pub(super) fn forget(&self, agent: &Name) {
        lock(&self.latest).remove(agent);
    }

    pub(super) fn show(&self, page: &Registry, now: Timestamp) -> Result<()> {
        let gauge = |(_, field, name): (_, &Field, &str)| {
            let options = Opts::new(name, format!("The latest of each agent. {}", field.about))
                .namespace("linegauge_agent");
            register(page, GaugeVec::new(options, &["agent", "direction"])?)
        };
        let gauges = gauges().map(gauge).collect::<Result<Vec<_>>>()?;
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

/// Each field that has a gauge, with its method and the gauge's name.
fn gauges() -> impl Iterator<Item = (&'static Method, &'static Field, &'static str)> {
    Method::KNOWN.iter().flat_map(|method| {
        let fields = method.description().map_or(&[][..], |description| description.fields);
        fields.iter().filter_map(move |field| Some((method, field, field.gauge?)))
    })
}
