//! Metrics of current results, taken as they arrive. Most come from the methods' tables of fields.

use anyhow::Result;
use linegauge_schemas::methods::latency::LatencyResult;
use linegauge_schemas::methods::{Description, Direction, Field, Finding, Method, RateLayer, Unit};
use linegauge_schemas::plan::Tier;
use linegauge_schemas::record::{Outcome, Reason, Record};
use prometheus::{HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry};
use serde_json::Value;

use super::register;
use crate::fleet::{GROUP_LABELS, Group};

const SHARE_BUCKETS: [f64; 11] = [0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1, 1.5];
const OUTAGE_BUCKETS: [f64; 6] = [2.0, 5.0, 10.0, 30.0, 60.0, 300.0];

pub(super) struct Results {
    fields: Vec<FieldMetric>,
    advertised: HistogramVec,
    line_down: IntCounterVec,
    probes: IntCounterVec,
    outages: HistogramVec,
}

struct FieldMetric {
    method: &'static Method,
    field: &'static Field,
    /// The fields of the result whose words label it.
    labels: &'static [&'static str],
    family: Family,
}

enum Family {
    Numbers(HistogramVec),
    Verdicts(IntCounterVec),
}

impl Results {
    pub(super) fn new(registry: &Registry) -> Result<Self> {
        let options = |name: &str, help: &str| Opts::new(name, help).namespace("linegauge");
        let histogram = |name, help, buckets: &[f64], labels: &[&str]| {
            let options = HistogramOpts::from(options(name, help)).buckets(buckets.to_vec());
            register(registry, HistogramVec::new(options, &[&GROUP_LABELS, labels].concat())?)
        };
        let counter = |name, help, labels: &[&str]| {
            let labels = [&GROUP_LABELS, labels].concat();
            register(registry, IntCounterVec::new(options(name, help), &labels)?)
        };
        let mut fields = Vec::new();
        for method in Method::KNOWN {
            let Some(description) = method.description() else { continue };
            let part = description.parts.map(|parts| parts.label);
            for field in description.fields {
                let Some(metric) = field.metric else { continue };
                let labels = [part.as_slice(), metric.labels].concat();
                let family = if field.unit == Unit::Verdict {
                    Family::Verdicts(counter(metric.name, field.about, &labels)?)
                } else {
                    Family::Numbers(histogram(metric.name, field.about, metric.buckets, &labels)?)
                };
                fields.push(FieldMetric { method, field, labels: metric.labels, family });
            }
        }
        Ok(Self {
            fields,
            advertised: histogram(
                "advertised_ratio",
                "Measured rates over the advertised rate.",
                &SHARE_BUCKETS,
                &["direction", "layer"],
            )?,
            line_down: counter("line_down_total", "Tests that found the line dead.", &["method"])?,
            probes: counter(
                "latency_probes_total",
                "Latency probes, by what became of them.",
                &["line", "result"],
            )?,
            outages: histogram(
                "latency_outage_seconds",
                "The length of each outage, within one test.",
                &OUTAGE_BUCKETS,
                &[],
            )?,
        })
    }

    pub(super) fn observe(&self, record: &Record, group: &Group, tier: Tier) {
        let Some(description) = record.method.description() else { return };
        if record.reason == Some(Reason::LineDown) {
            self.line_down.with_label_values(&group.and(&[record.method.as_str()])).inc();
        }
        // Reading the result as its method's type bounds the words that become labels.
        let finding = record.finding().filter(|_| record.outcome == Outcome::Measured);
        let Some((finding, result)) = finding.and_then(|finding| {
            let result = serde_json::to_value(&finding).ok()?;
            Some((finding, result))
        }) else {
            return;
        };
        let result = &result;
        let direction = record.direction.unwrap_or_default();
        let parts: Vec<_> = match description.parts {
            Some(parts) => (parts.split)(result, direction)
                .into_iter()
                .map(|(label, part)| (group.and(&[label]), part))
                .collect(),
            None => vec![(group.and(&[]), result)],
        };
        for metric in self.fields.iter().filter(|metric| *metric.method == record.method) {
            parts.iter().for_each(|(labels, part)| metric.observe(labels, result, part));
        }
        if result["search"] != "fixed" {
            self.observe_advertised(description, result, direction, group, tier);
        }
        if let Finding::Latency(result) = finding {
            self.observe_probes(&result, group);
        }
    }

    fn observe_advertised(
        &self,
        method: &Description,
        result: &Value,
        tested: Direction,
        group: &Group,
        tier: Tier,
    ) {
        let layer = match method.layer {
            Some(RateLayer::Ip) => "ip",
            Some(RateLayer::Tcp) => "tcp",
            None => return,
        };
        for (direction, advertised) in [(Direction::Down, tier.down), (Direction::Up, tier.up)] {
            let rates = method.rate(result, tested, direction).zip(advertised);
            let share = rates.map(|(bps, advertised)| bps / advertised.bps() as f64);
            if let Some(share) = share.filter(|share| share.is_finite()) {
                let labels = group.and(&[direction.as_str(), layer]);
                self.advertised.with_label_values(&labels).observe(share);
            }
        }
    }

    fn observe_probes(&self, result: &LatencyResult, group: &Group) {
        let parts = [("idle", Some(&result.idle)), ("loaded", result.during_load.as_ref())];
        for (line, probes) in parts {
            let Some(probes) = probes else { continue };
            let answered = probes.sent.saturating_sub(probes.lost);
            for (fate, count) in [("answered", answered), ("lost", probes.lost)] {
                self.probes.with_label_values(&group.and(&[line, fate])).inc_by(count.into());
            }
        }
        for outage in &result.outages {
            self.outages.with_label_values(&group.and(&[])).observe(outage.length_ms as f64 / 1e3);
        }
    }
}

impl FieldMetric {
    /// Takes the field of one part of a result. `labels` are those of its group and its part.
    fn observe(&self, labels: &[&str], result: &Value, part: &Value) {
        let words = self.labels.iter().map(|name| result[name].as_str().unwrap_or_default());
        let labels: Vec<_> = labels.iter().copied().chain(words).collect();
        match (&self.family, self.field.number(part)) {
            (Family::Verdicts(counter), _) => counter.with_label_values(&labels).inc(),
            (Family::Numbers(histogram), Some(number)) => {
                histogram.with_label_values(&labels).observe(in_base_units(self.field, number));
            }
            (Family::Numbers(_), None) => {}
        }
    }
}

/// Prometheus has times in seconds, and shares from 0 to 1.
pub(super) fn in_base_units(field: &Field, number: f64) -> f64 {
    match field.unit {
        Unit::Ms => number / 1e3,
        Unit::Percent => number / 100.0,
        _ => number,
    }
}
