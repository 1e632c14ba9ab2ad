//! One phase of a test. Its flows start together, and stop together when it has enough
//! sub-intervals.

use std::net::SocketAddr;

use linegauge_schemas::methods::capacity::SubInterval;
use linegauge_schemas::record::Reason;

use super::contention::is_contended;
use super::flow::Flow;
use super::flow_log::{FlowLog, slices};
use super::{Failure, Key, Offer, early_stop, sub_interval};
use crate::capacity::wire::Algorithm;
use crate::udp::{Network, Time};

/// A phase that ran to its end.
#[derive(Debug)]
pub(super) struct PhaseRun {
    pub(super) flows: Vec<Flow>,
    /// The sub-intervals that every flow reported, added together.
    pub(super) intervals: Vec<SubInterval>,
    pub(super) stopped_early: bool,
}

impl PhaseRun {
    pub(super) fn run(
        offer: &Offer,
        servers: &[SocketAddr],
        key: &Key,
        network: &mut impl Network,
        progress: &mut impl FnMut(&SubInterval),
    ) -> Result<Self, Failure> {
        log::debug!(
            "capacity phase starts: direction {}, flows {}",
            offer.task.direction,
            offer.task.flow_count()
        );
        let seed = network.random();
        let indexed = (0..offer.task.flow_count()).zip(servers.iter().cycle());
        let mut flows: Vec<Flow> = indexed
            .map(|(index, server)| Flow::new(*server, key.clone(), offer, index, seed))
            .collect();
        let mut coordinator =
            Coordinator { offer, reviewed: 0, intervals: Vec::new(), stopped_early: false };
        network
            .run(&mut flows, |flows, now| coordinator.review(flows, now, progress))
            .map_err(|error| Failure::of_socket(servers[0], &error))?;

        let run = Self {
            flows,
            intervals: coordinator.intervals,
            stopped_early: coordinator.stopped_early,
        };
        let nothing_arrived = run.intervals.iter().all(|interval| interval.packets == 0);
        let failure = run.flows.iter().find_map(|flow| flow.failure.clone());
        match failure.or_else(|| {
            nothing_arrived.then(|| {
                Failure::with(servers[0], Reason::Interrupted, "no sub-interval of load arrived")
            })
        }) {
            Some(failure) => Err(Failure { sent_bytes: run.sent_bytes(), ..failure }),
            None => Ok(run),
        }
    }

    pub(super) fn logs(&self) -> impl Iterator<Item = &FlowLog> + Clone {
        logs(&self.flows)
    }

    pub(super) fn sent_bytes(&self) -> u64 {
        self.logs().map(|log| log.sent_bytes).sum()
    }
}

fn logs(flows: &[Flow]) -> impl Iterator<Item = &FlowLog> + Clone {
    flows.iter().filter_map(|flow| Some(&flow.run.as_ref()?.log))
}

struct Coordinator<'a> {
    offer: &'a Offer,
    reviewed: usize,
    intervals: Vec<SubInterval>,
    stopped_early: bool,
}

impl Coordinator<'_> {
    fn review(&mut self, flows: &mut [Flow], now: Time, progress: &mut impl FnMut(&SubInterval)) {
        self.start_together(flows, now);
        let mut enough = false;
        if flows.iter().all(|flow| flow.run.is_some()) {
            let finished = logs(flows).map(|log| log.finished).min().unwrap_or(0);
            for index in self.reviewed..finished {
                if let Some(interval) = sub_interval::combine(logs(flows), index) {
                    log::debug!(
                        "sub-interval at {} ms: {} bit/s, {} packets received, {} lost, limit: {}",
                        interval.start_ms,
                        interval.bps,
                        interval.packets,
                        interval.lost,
                        interval.limit.as_ref().map_or("none", Reason::as_str)
                    );
                    progress(&interval);
                    self.intervals.push(interval);
                }
            }
            enough = logs(flows).any(|log| finished >= log.entries.len());
            if finished > self.reviewed && !enough && self.has_converged(flows) {
                log::debug!("stopping early: {finished} sub-intervals show a stable rate or limit");
                self.stopped_early = true;
            }
            self.reviewed = finished;
        }
        let broken = flows.iter().any(|flow| flow.failure.is_some());
        if enough || broken || self.stopped_early || flows.iter().all(Flow::is_stopping) {
            flows.iter_mut().for_each(|flow| flow.stop(now));
        }
    }

    /// Sub-intervals can be added up only if they cover the same time.
    fn start_together(&self, flows: &mut [Flow], now: Time) {
        let waiting = |flow: &Flow| flow.handshake.ready().filter(|_| !flow.is_stopping());
        if !flows.iter().all(|flow| flow.run.is_some() || waiting(flow).is_some()) {
            return;
        }
        let all_extended = flows.iter().all(|flow| match &flow.run {
            Some(run) => run.log.settings.extension.is_some(),
            None => waiting(flow).flatten().is_some(),
        });
        for flow in flows {
            match waiting(flow).map(|path| self.offer.activation(path, all_extended)) {
                Some(Ok(request)) => flow.handshake.activate(now, &request),
                Some(Err(why)) => flow.fail(Failure::with(flow.server, Reason::PeerRefused, why)),
                None => {}
            }
        }
    }

    fn has_converged(&self, flows: &[Flow]) -> bool {
        let adaptive = logs(flows).all(|log| log.settings.algorithm == Algorithm::Adaptive);
        self.offer.may_stop_early
            && adaptive
            && !is_contended(logs(flows))
            && early_stop::has_converged(&self.intervals, &slices(logs(flows)), &self.offer.task)
    }
}
