//! Prometheus metrics. Every label takes its values from a fixed set, whatever agents send.

mod results;

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::Receipt;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::{Outcome, Reason, Record};
use prometheus::core::Collector;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, TextEncoder};

use crate::Controller;
use crate::fleet::Fleet;
use results::Results;

/// Each agent is counted in the first of these that its latest call is within.
const FRESHNESS: [(&str, i64); 3] = [("5m", 5), ("1h", 60), ("24h", 24 * 60)];

const UNREPORTED_LOOKBACK: SignedDuration = SignedDuration::from_hours(24);

pub(crate) struct Metrics {
    registry: prometheus::Registry,
    received: IntCounterVec,
    unreported: IntGaugeVec,
    results: Results,
}

impl Metrics {
    pub(crate) fn new() -> Result<Self> {
        let registry = prometheus::Registry::new();
        let received = Opts::new(
            "linegauge_records_received_total",
            "Records sent by agents, by what became of them.",
        );
        let unreported = Opts::new(
            "linegauge_slots_unreported",
            "Slots of the last 24 hours that are owed and have no record.",
        );
        Ok(Self {
            received: register(&registry, IntCounterVec::new(received, &["result"])?)?,
            unreported: register(&registry, IntGaugeVec::new(unreported, &["method"])?)?,
            results: Results::new(&registry)?,
            registry,
        })
    }

    pub(crate) fn observe(&self, added: &[Record], receipt: &Receipt) {
        for (result, count) in [
            ("stored", receipt.stored),
            ("duplicate", receipt.duplicates),
            ("rejected", receipt.rejected.len()),
        ] {
            self.received.with_label_values(&[result]).inc_by(count as u64);
        }
        let is_sample =
            |record: &&Record| record.outcome == Outcome::Measured && record.trigger.is_none();
        for record in added.iter().filter(is_sample) {
            self.results.observe(record);
        }
    }
}

impl Controller {
    /// The metrics page. Counts of slots and agents come from the stores, so they match the
    /// ledger across restarts.
    pub(crate) async fn render_metrics(&self, now: Timestamp) -> Result<String> {
        let stored = prometheus::Registry::new();
        let slots = Opts::new("linegauge_slots_total", "Slots that have a record.");
        let slots =
            register(&stored, IntCounterVec::new(slots, &["outcome", "reason", "method"])?)?;
        for tally in self.records.tallies().await? {
            slots
                .with_label_values(&[
                    tally.outcome.as_str(),
                    reason_label(tally.reason.as_ref()),
                    method_label(&tally.method),
                ])
                .inc_by(tally.count);
        }

        let agents = Opts::new("linegauge_agents", "Agents, by how recently they last called.");
        let agents = register(&stored, IntGaugeVec::new(agents, &["last_seen"])?)?;
        let bounds =
            FRESHNESS.map(|(label, minutes)| (label, now - SignedDuration::from_mins(minutes)));
        let mut fresher = 0;
        for (label, since) in bounds.into_iter().chain([("older", Timestamp::MIN)]) {
            let count = self.registry.count_seen_since(since).await?;
            agents.with_label_values(&[label]).set(count.saturating_sub(fresher) as i64);
            fresher = count;
        }
        Ok(TextEncoder::new()
            .encode_to_string(&[stored.gather(), self.metrics.registry.gather()].concat())?)
    }

    /// Counts the unreported slots. They are a gauge, since a late record takes one away.
    pub(crate) async fn count_unreported(&self, now: Timestamp) -> Result<()> {
        let ledgers = self.ledgers(now).await?;
        let methods = [Method::Capacity, Method::Mbm, Method::Rpm, Method::Tcp, Method::Latency];
        let mut counts: BTreeMap<Method, i64> =
            methods.into_iter().map(|method| (method, 0)).collect();
        let mut fleet = Fleet::new(&*self.registry);
        while let Some(agent) = fleet.next().await? {
            for record in ledgers.of(&agent).unreported(now - UNREPORTED_LOOKBACK..now).await? {
                *counts.entry(record.method).or_default() += 1;
            }
        }
        for (method, count) in counts {
            self.metrics.unreported.with_label_values(&[method_label(&method)]).set(count);
        }
        Ok(())
    }
}

fn register<C: Collector + Clone + 'static>(
    registry: &prometheus::Registry,
    collector: C,
) -> Result<C> {
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}

fn reason_label(reason: Option<&Reason>) -> &str {
    match reason {
        None => "",
        Some(Reason::Other(_)) => "other",
        Some(known) => known.as_str(),
    }
}

fn method_label(method: &Method) -> &str {
    match method {
        Method::Other(_) => "other",
        known => known.as_str(),
    }
}
