//! Metrics of current results, taken as they arrive.

use anyhow::Result;
use linegauge_schemas::methods::capacity::{CapacityResult, Search};
use linegauge_schemas::methods::latency::LatencyResult;
use linegauge_schemas::methods::tcp::TransferResult;
use linegauge_schemas::methods::{Direction, Finding, Method};
use linegauge_schemas::plan::Tier;
use linegauge_schemas::record::{Outcome, Reason, Record};
use prometheus::{HistogramOpts, HistogramVec, IntCounterVec, Opts, Registry};

use super::groups::{GROUP_LABELS, Group};
use super::register;

/// Edges at common service tiers and at 80% of them, the share that regulators ask about.
const MEGABIT_BUCKETS: [f64; 22] = [
    0.5, 1.0, 2.0, 4.0, 8.0, 10.0, 16.0, 20.0, 25.0, 40.0, 50.0, 80.0, 100.0, 160.0, 200.0, 300.0,
    400.0, 500.0, 800.0, 1000.0, 2500.0, 10_000.0,
];
const SHARE_BUCKETS: [f64; 11] = [0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1, 1.5];
const LOSS_BUCKETS: [f64; 8] = [0.0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25];
const RTT_BUCKETS: [f64; 10] = [0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0];

const RPM_BUCKETS: [f64; 9] = [100.0, 200.0, 300.0, 500.0, 1000.0, 1500.0, 2000.0, 3000.0, 6000.0];
const RATIO_BUCKETS: [f64; 7] = [1.02, 1.05, 1.1, 1.25, 1.5, 2.0, 5.0];
const EFFICIENCY_BUCKETS: [f64; 6] = [0.9, 0.95, 0.98, 0.99, 0.999, 0.9999];
const DELAY_BUCKETS: [f64; 6] = [0.1, 0.25, 0.5, 1.0, 2.0, 5.0];
const JITTER_BUCKETS: [f64; 8] = [0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1];
const OUTAGE_BUCKETS: [f64; 6] = [2.0, 5.0, 10.0, 30.0, 60.0, 300.0];

pub(super) struct Results {
    share: HistogramVec,
    line_down: IntCounterVec,
    max_rate: HistogramVec,
    sustained_rate: HistogramVec,
    loss: HistogramVec,
    least_rtt: HistogramVec,
    verdicts: IntCounterVec,
    rpm: HistogramVec,
    goodput: HistogramVec,
    throughput: HistogramVec,
    time_ratio: HistogramVec,
    efficiency: HistogramVec,
    buffer_delay: HistogramVec,
    median_rtt: HistogramVec,
    jitter: HistogramVec,
    probes: IntCounterVec,
    outages: HistogramVec,
}

impl Results {
    pub(super) fn new(registry: &Registry) -> Result<Self> {
        let options = |name: &str, help: &str| Opts::new(name, help).namespace("linegauge");
        let histogram = |name, help, buckets: &[f64], labels: &[&str]| {
            let options = HistogramOpts::from(options(name, help)).buckets(buckets.to_vec());
            register(registry, HistogramVec::new(options, &[&GROUP_LABELS, labels].concat())?)
        };
        let counter = |name, help, labels: &[&str]| {
            register(
                registry,
                IntCounterVec::new(options(name, help), &[&GROUP_LABELS, labels].concat())?,
            )
        };
        let (rates, by_search) =
            (&MEGABIT_BUCKETS.map(|megabits| megabits * 1e6), &["direction", "search"]);
        Ok(Self {
            share: histogram(
                "advertised_ratio",
                "Measured rates over the advertised rate.",
                &SHARE_BUCKETS,
                &["direction", "layer"],
            )?,
            line_down: counter("line_down_total", "Tests that found the line dead.", &["method"])?,
            max_rate: histogram(
                "capacity_max_bps",
                "Maximum IP-layer capacity of measured tests, in bits per second.",
                rates,
                by_search,
            )?,
            sustained_rate: histogram(
                "capacity_sustained_bps",
                "Sustained IP-layer capacity of measured tests, in bits per second.",
                rates,
                by_search,
            )?,
            loss: histogram(
                "capacity_loss_ratio",
                "Loss in the sub-interval of the maximum.",
                &LOSS_BUCKETS,
                by_search,
            )?,
            least_rtt: histogram(
                "capacity_min_rtt_seconds",
                "The shortest round trip of each measured test.",
                &RTT_BUCKETS,
                by_search,
            )?,
            verdicts: counter(
                "mbm_verdicts_total",
                "Model-Based Metrics tasks that reached a verdict.",
                &["direction", "test", "verdict"],
            )?,
            rpm: histogram(
                "rpm_round_trips",
                "Responsiveness under load, in round trips a minute.",
                &RPM_BUCKETS,
                &["direction", "draft", "confidence"],
            )?,
            goodput: histogram(
                "rpm_goodput_bps",
                "The data rate during responsiveness tests, in bits per second.",
                rates,
                &["direction"],
            )?,
            throughput: histogram(
                "tcp_throughput_bps",
                "TCP's data rate, in bits per second.",
                rates,
                &["direction"],
            )?,
            time_ratio: histogram(
                "tcp_transfer_time_ratio",
                "The time of a transfer over the ideal.",
                &RATIO_BUCKETS,
                &["direction"],
            )?,
            efficiency: histogram(
                "tcp_efficiency_ratio",
                "The share of bytes that were not retransmissions.",
                &EFFICIENCY_BUCKETS,
                &["direction"],
            )?,
            buffer_delay: histogram(
                "tcp_buffer_delay_ratio",
                "The rise of the round trip over its baseline.",
                &DELAY_BUCKETS,
                &["direction"],
            )?,
            median_rtt: histogram(
                "latency_median_rtt_seconds",
                "The median round trip of each latency test.",
                &RTT_BUCKETS,
                &["line"],
            )?,
            jitter: histogram(
                "latency_jitter_seconds",
                "The jitter of each latency test.",
                &JITTER_BUCKETS,
                &["line"],
            )?,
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
        if record.reason == Some(Reason::LineDown) && !matches!(record.method, Method::Other(_)) {
            self.line_down.with_label_values(&group.and(&[record.method.as_str()])).inc();
        }
        let Some(finding) = record.finding().filter(|_| record.outcome == Outcome::Measured) else {
            return;
        };
        let direction = record.direction.unwrap_or_default().as_str();
        let by_direction = group.and(&[direction]);
        match finding {
            Finding::Capacity(result) => {
                let capacity = result.sustained_bps.filter(|_| result.search != Search::Fixed);
                observe(
                    &self.share,
                    &group.and(&[direction, "ip"]),
                    capacity.and_then(|bps| share(bps, record.direction?, tier)),
                );
                self.capacity(&group.and(&[direction, result.search.as_str()]), &result);
            }
            Finding::Mbm(result) => {
                let (test, verdict) = (result.test.to_string(), result.verdict.to_string());
                self.verdicts.with_label_values(&group.and(&[direction, &test, &verdict])).inc();
            }
            Finding::Rpm(result) => {
                let (draft, confidence) = (result.draft.to_string(), result.confidence.to_string());
                observe(
                    &self.rpm,
                    &group.and(&[direction, &draft, &confidence]),
                    result.rpm.map(f64::from),
                );
                observe(&self.goodput, &by_direction, Some(result.goodput_bps as f64));
            }
            Finding::Tcp(result) => {
                let ways = record.direction.unwrap_or_default().each();
                let largest =
                    |way| result.transfers.iter().rfind(|transfer| transfer.direction == way);
                ways.filter_map(largest).for_each(|transfer| self.tcp(group, tier, transfer));
            }
            Finding::Latency(result) => self.latency(group, &result),
            _ => {}
        }
    }

    fn capacity(&self, labels: &[&str], result: &CapacityResult) {
        observe(&self.max_rate, labels, result.max_bps.map(|bps| bps as f64));
        observe(&self.sustained_rate, labels, result.sustained_bps.map(|bps| bps as f64));
        observe(&self.loss, labels, result.main.at_max.as_ref().and_then(|best| best.loss_ratio));
        observe(
            &self.least_rtt,
            labels,
            result.main.rtt_min_ms.map(|millis| f64::from(millis) / 1e3),
        );
    }

    fn tcp(&self, group: &Group, tier: Tier, transfer: &TransferResult) {
        let (direction, bps) = (transfer.direction, transfer.throughput_bps);
        observe(&self.share, &group.and(&[direction.as_str(), "tcp"]), share(bps, direction, tier));
        let labels = group.and(&[direction.as_str()]);
        observe(&self.throughput, &labels, Some(bps as f64));
        observe(&self.time_ratio, &labels, Some(transfer.transfer_time_ratio));
        observe(&self.efficiency, &labels, Some(transfer.efficiency_percent / 100.0));
        observe(&self.buffer_delay, &labels, Some(transfer.buffer_delay_percent / 100.0));
    }

    fn latency(&self, group: &Group, result: &LatencyResult) {
        for (line, probes) in
            [("idle", Some(&result.idle)), ("loaded", result.during_load.as_ref())]
        {
            let Some(probes) = probes else { continue };
            observe(
                &self.median_rtt,
                &group.and(&[line]),
                probes.rtt_median_ms.map(|millis| millis / 1e3),
            );
            observe(&self.jitter, &group.and(&[line]), probes.jitter_ms.map(|millis| millis / 1e3));
            for (result, count) in
                [("answered", probes.sent.saturating_sub(probes.lost)), ("lost", probes.lost)]
            {
                self.probes.with_label_values(&group.and(&[line, result])).inc_by(count.into());
            }
        }
        for outage in &result.outages {
            observe(&self.outages, &group.and(&[]), Some(outage.length_ms as f64 / 1e3));
        }
    }
}

fn observe(histogram: &HistogramVec, labels: &[&str], value: Option<f64>) {
    if let Some(value) = value {
        histogram.with_label_values(labels).observe(value);
    }
}

fn share(bps: u64, direction: Direction, tier: Tier) -> Option<f64> {
    let advertised = if direction == Direction::Up { tier.up } else { tier.down };
    Some(bps as f64 / advertised?.bps() as f64).filter(|share| share.is_finite())
}
