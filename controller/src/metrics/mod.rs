//! Prometheus metrics. No label takes a value that an agent chose, and the number of those that
//! operators choose is bounded.

mod agents;
mod births;
mod page;
mod results;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::Receipt;
use linegauge_schemas::plan::{Labels, Tier};
use linegauge_schemas::record::{Outcome, Record};
use prometheus::core::Collector;
use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts};

use crate::fleet::Groups;
use crate::threads::lock;
use agents::Agents;
use births::Births;
use results::Results;

/// A record that arrives later than this after its test is history, and no sign of how things are.
const LATE: SignedDuration = SignedDuration::from_mins(10);

/// A slot that never started does not say when its retries ended, so this long is allowed for them.
const RETRIES: SignedDuration = SignedDuration::from_hours(1);

const LATEST_KEPT: usize = 10;

const DEFAULT_LIMITS: MetricLimits = MetricLimits { metrics_groups: 100, metrics_agents: 0 };

/// How many series the metrics may have.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[non_exhaustive]
pub struct MetricLimits {
    /// The most combinations of ISP, tier and region in the metrics; the rest are "other".
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.metrics_groups))]
    pub metrics_groups: usize,
    /// Give up to this many agents series of their own.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.metrics_agents))]
    pub metrics_agents: usize,
}

impl Default for MetricLimits {
    fn default() -> Self {
        DEFAULT_LIMITS
    }
}

/// What this process has seen arrive.
pub(crate) struct Metrics {
    registry: prometheus::Registry,
    received: IntCounterVec,
    late: IntCounter,
    superseded: IntCounter,
    pub(crate) groups: Arc<Groups>,
    pub(crate) certificate_expiry: IntGauge,
    pub(crate) clock_trusted: IntGauge,
    results: Results,
    agents: Agents,
    births: Births,
    /// The latest records that were not late, newest first.
    latest: Mutex<VecDeque<Record>>,
}

impl Metrics {
    pub(crate) fn new(limits: MetricLimits) -> Result<Self> {
        let registry = prometheus::Registry::new();
        let received = Opts::new(
            "linegauge_records_received_total",
            "Records sent by agents, by what became of them.",
        );
        let late = IntCounter::new(
            "linegauge_records_late_total",
            "Stored records that came too late to count as current.",
        )?;
        Ok(Self {
            received: register(&registry, IntCounterVec::new(received, &["result"])?)?,
            late: register(&registry, late)?,
            superseded: register(
                &registry,
                IntCounter::new(
                    "linegauge_records_superseded_total",
                    "Stored records of a revision that had been replaced.",
                )?,
            )?,
            groups: Groups::new(limits.metrics_groups).into(),
            certificate_expiry: register(
                &registry,
                IntGauge::new(
                    "linegauge_certificate_expiry_timestamp_seconds",
                    "When the first certificate of the controller's chain expires.",
                )?,
            )?,
            clock_trusted: register(
                &registry,
                IntGauge::new(
                    "linegauge_clock_trusted",
                    "Whether the controller trusts its clock.",
                )?,
            )?,
            results: Results::new(&registry)?,
            agents: Agents::new(limits.metrics_agents),
            births: Births::default(),
            latest: Mutex::default(),
            registry,
        })
    }

    /// Takes note of a batch from a line with these labels, and of its new records.
    pub(crate) fn observe(&self, labels: &Labels, arrivals: Vec<Arrival>, receipt: &Receipt) {
        for (result, count) in [
            ("stored", receipt.stored),
            ("duplicate", receipt.duplicates),
            ("not-owed", receipt.not_owed),
            ("rejected", receipt.rejected.len()),
        ] {
            self.received.with_label_values(&[result]).inc_by(count as u64);
        }
        let group = self.groups.of(labels);
        let tier = Tier::from_labels(labels).unwrap_or_default();
        for arrival in arrivals {
            let record = match arrival {
                Arrival::Current(record) => *record,
                Arrival::Late => {
                    self.late.inc();
                    continue;
                }
                Arrival::Superseded => {
                    self.superseded.inc();
                    continue;
                }
            };
            if record.trigger.is_none() {
                self.results.observe(&record, &group, tier);
                if record.outcome == Outcome::Measured {
                    self.agents.observe(&record, end(&record));
                }
            }
            let mut latest = lock(&self.latest);
            latest.push_front(record);
            latest.truncate(LATEST_KEPT);
        }
    }

    pub(crate) fn latest(&self) -> Vec<Record> {
        lock(&self.latest).iter().cloned().collect()
    }

    /// Drops all that names an agent.
    pub(crate) fn forget(&self, agent: &Name) {
        self.agents.forget(agent);
        lock(&self.latest).retain(|record| record.agent != *agent);
    }
}

/// What a new record is to the metrics.
pub(crate) enum Arrival {
    Current(Box<Record>),
    Late,
    Superseded,
}

impl Arrival {
    pub(crate) fn new(record: Record, now: Timestamp) -> Self {
        match record.superseded {
            true => Self::Superseded,
            false if is_current(&record, now) => Self::Current(record.into()),
            false => Self::Late,
        }
    }
}

/// Whether a record that arrives now says how things are.
fn is_current(record: &Record, now: Timestamp) -> bool {
    let was_retried = record.ended.is_none() && record.attempts > 1;
    let latest = if was_retried { LATE + RETRIES } else { LATE };
    (-LATE..=latest).contains(&now.duration_since(end(record)))
}

fn end(record: &Record) -> Timestamp {
    record.ended.unwrap_or(record.planned)
}

fn register<C: Collector + Clone + 'static>(
    registry: &prometheus::Registry,
    collector: C,
) -> Result<C> {
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
