//! The peer's Prometheus metrics. No label names a client.

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::routing::get;
use linegauge_measure::Verdict;
use linegauge_measure::capacity::Session;
use linegauge_schemas::methods::Direction;
use prometheus::{IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};
use tokio::net::TcpListener;

use crate::admission::{Admission, Usage};

pub(crate) struct Metrics {
    registry: Registry,
    admission: Arc<Admission>,
    requests: IntCounterVec,
    ended: IntCounterVec,
    load: IntCounterVec,
    probes: IntCounterVec,
    running: IntGauge,
    reserved: IntGaugeVec,
}

impl Metrics {
    pub(crate) fn new(admission: Arc<Admission>) -> Result<Self> {
        let options = |name: &str, help: &str| Opts::new(name, help).namespace("linegauge_peer");
        let metrics = Self {
            registry: Registry::new(),
            admission,
            requests: IntCounterVec::new(
                options("requests_total", "Requests for a test, by outcome."),
                &["result"],
            )?,
            ended: IntCounterVec::new(
                options("tests_total", "Flows that have ended, by outcome."),
                &["result"],
            )?,
            load: IntCounterVec::new(
                options("load_bytes_total", "IP-layer bytes of load in flows that have ended."),
                &["direction"],
            )?,
            probes: IntCounterVec::new(
                options("probes_total", "Latency probes, by outcome."),
                &["result"],
            )?,
            running: IntGauge::with_opts(options(
                "tests_running",
                "Flows that are admitted and have not ended.",
            ))?,
            reserved: IntGaugeVec::new(
                options("reserved_bps", "How much of --max-bandwidth running flows hold."),
                &["direction"],
            )?,
        };
        for counter in [&metrics.requests, &metrics.ended, &metrics.load, &metrics.probes] {
            metrics.registry.register(Box::new(counter.clone()))?;
        }
        metrics.registry.register(Box::new(metrics.running.clone()))?;
        metrics.registry.register(Box::new(metrics.reserved.clone()))?;

        // `rate()` would miss the value that a series is born with.
        for verdict in [
            Verdict::Admitted,
            Verdict::Repeated,
            Verdict::Replayed,
            Verdict::Busy,
            Verdict::Unauthorised,
            Verdict::Malformed,
        ] {
            metrics.requests.with_label_values(&[verdict.as_str()]);
        }
        for result in ["completed", "abandoned", "never-started"] {
            metrics.count_flows(result, 0);
        }
        for direction in [Direction::Down, Direction::Up] {
            metrics.count_load(direction, 0);
        }
        for result in ["answered", "ignored"] {
            metrics.probes.with_label_values(&[result]);
        }
        Ok(metrics)
    }

    pub(crate) fn count_request(&self, verdict: Verdict) {
        self.requests.with_label_values(&[verdict.as_str()]).inc();
    }

    pub(crate) fn count_ended(&self, session: &Session) {
        let result = match session.traffic() {
            None => "never-started",
            Some((direction, bytes)) => {
                self.count_load(direction, bytes);
                if session.is_complete() { "completed" } else { "abandoned" }
            }
        };
        self.count_flows(result, 1);
    }

    pub(crate) fn count_flows(&self, result: &str, flows: u8) {
        self.ended.with_label_values(&[result]).inc_by(flows.into());
    }

    pub(crate) fn count_load(&self, direction: Direction, bytes: u64) {
        self.load.with_label_values(&[direction.as_str()]).inc_by(bytes);
    }

    pub(crate) fn count_probe(&self, is_answered: bool) {
        self.probes.with_label_values(&[if is_answered { "answered" } else { "ignored" }]).inc();
    }

    fn set_gauges(&self, usage: Usage) {
        self.running.set(usage.tests.into());
        for (direction, bps) in ["down", "up"].into_iter().zip(usage.bps) {
            self.reserved
                .with_label_values(&[direction])
                .set(i64::try_from(bps).unwrap_or(i64::MAX));
        }
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: TcpListener) -> Result<()> {
        let page = async |State(metrics): State<Arc<Self>>| {
            metrics.set_gauges(metrics.admission.usage());
            let text =
                TextEncoder::new().encode_to_string(&metrics.registry.gather()).unwrap_or_default();
            ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
        };
        Ok(axum::serve(listener, Router::new().route("/metrics", get(page)).with_state(self))
            .await?)
    }
}
