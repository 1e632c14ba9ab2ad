//! Runs one test against a server that has admitted it.

use std::sync::Arc;
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::rpm::{
    self, Draft, Parameters, Parts, RpmInterval, RpmResult, RpmTask,
};
use linegauge_schemas::record::Reason;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::algorithm::{Algorithm, Interval, PROBE_PAIR_BYTES};
use super::discovery::Service;
use super::idle;
use super::load::Load;
use super::score::{Sample, responsiveness};
use super::verdict::Evidence;
use super::watch::Watch;
use crate::cpu_usage::CpuUsage;
use crate::pauses::TICK;
use crate::{Conclusion, Failure};

const DIRECTIONS: [Direction; 2] = [Direction::Down, Direction::Up];

/// No more probes start while this many are in flight, which bounds the memory.
const MAX_PROBES_IN_FLIGHT: usize = 250;

/// The part of a peer's time limit that is reserved for fetching its report.
const REPORT_MARGIN: Duration = Duration::from_millis(500);
const MAX_DRAIN_TIME: Duration = Duration::from_secs(3);

/// The result of one of the test's async tasks.
enum Event {
    Probed(Sample),
    Opened(Arc<Load>),
}

pub(super) struct Run<'a> {
    task: &'a RpmTask,
    service: Arc<Service>,
    admitted: Instant,
    tasks: JoinSet<Result<Event, Failure>>,
    loads: Vec<Arc<Load>>,
    /// The connections asked for in each loaded direction.
    dialed: u8,
    delivered: [u64; 2],
    probes_sent: u64,
    probes_back: u64,
    history: Vec<RpmInterval>,
}

impl<'a> Run<'a> {
    pub(super) fn new(task: &'a RpmTask, service: Arc<Service>) -> Self {
        Self {
            task,
            service,
            admitted: Instant::now(),
            tasks: JoinSet::new(),
            loads: Vec::new(),
            dialed: 0,
            delivered: [0; 2],
            probes_sent: 0,
            probes_back: 0,
            history: Vec::new(),
        }
    }

    pub(super) async fn complete(
        mut self,
        progress: impl FnMut(&RpmInterval),
    ) -> Result<Conclusion<RpmResult>, Failure> {
        let idle = idle::measure(async || probe_new(&self.service, self.task.draft).await)
            .await?
            .ok_or_else(|| self.interrupted("no probe of the idle line came back"))?;
        let parameters = self.parameters()?;
        log::debug!(
            "idle line probed {} times, load runs for up to {} ms",
            idle.new_connection_probes,
            parameters.duration_ms
        );
        let loaded =
            DIRECTIONS.map(|direction| self.task.direction.each().any(|own| own == direction));
        let mut algorithm =
            Algorithm::new(self.task.draft, parameters.clone(), loaded, idle.tcp_ms.unwrap_or(0.0));
        let mut watch = Watch::start(&idle);
        let ended = self.load(&mut algorithm, &mut watch, parameters.interval(), progress).await;
        let is_saturated =
            ended.map_err(|failure| Failure { sent_bytes: self.sent_bytes(), ..failure })?;
        let result = self.result(&algorithm, idle, parameters);
        let mut evidence = Evidence {
            was_silent: watch.was_silent,
            host_froze: watch.has_frozen(),
            host_was_saturated: is_saturated || watch.was_starved(),
            peer: None,
            has_short_transfers: self.loads.iter().any(|load| load.has_short_transfers()),
            is_too_slow: algorithm.is_too_slow(),
            was_still_rising: algorithm.was_still_rising(),
            lacks_score: result.rpm.is_none(),
        };

        self.tasks.shutdown().await;
        self.loads.clear();
        let queue =
            Duration::from_secs_f64(result.loaded.tcp_ms.unwrap_or(0.0) / 1e3).min(MAX_DRAIN_TIME);
        evidence.peer = self.service.report(queue).await;
        // Let the line's queue drain, or its contents would be mistaken for cross traffic.
        sleep(queue).await;
        if evidence.was_silent && evidence.peer.is_none() {
            return Err(self.interrupted("traffic stopped during the test, and did not resume"));
        }
        let has_none =
            [&result.down, &result.up].into_iter().flatten().any(|load| load.goodput_bps == 0);
        if has_none && !evidence.was_silent {
            return Err(self.interrupted("no data got through"));
        }
        Ok(Conclusion::of(result, evidence.caveat(), self.sent_bytes()))
    }

    fn interrupted(&self, what: &str) -> Failure {
        let failure = Failure::with(self.service.address(), Reason::Interrupted, what);
        Failure { sent_bytes: self.sent_bytes(), ..failure }
    }

    /// The task's parameters, reduced to the peer's time limit.
    fn parameters(&self) -> Result<Parameters, Failure> {
        let mut parameters = self.task.parameters();
        if let Some(admission) = &self.service.admission {
            let left =
                admission.terms.longest.saturating_sub(self.admitted.elapsed() + REPORT_MARGIN);
            parameters.duration_ms = left.as_millis().min(parameters.duration_ms.into()) as u32;
        }
        if parameters.duration_ms < parameters.interval_ms {
            return Err(Failure::with(
                self.service.address(),
                Reason::PeerRefused,
                "the peer's time limit is too short for one interval",
            ));
        }
        Ok(parameters)
    }

    /// Runs the intervals, up to the first with a silence. Returns whether this thread was
    /// saturated in most of them.
    async fn load(
        &mut self,
        algorithm: &mut Algorithm,
        watch: &mut Watch,
        length: Duration,
        mut progress: impl FnMut(&RpmInterval),
    ) -> Result<bool, Failure> {
        let mut start = Instant::now();
        let mut saturated = 0;
        loop {
            let cpu_usage = CpuUsage::start();
            self.dial_up_to(algorithm.connections());
            let samples = self.probe_for(watch, start, length, algorithm.probe_pairs()).await?;
            let before = self.delivered;
            let end = Instant::now();
            self.delivered = DIRECTIONS.map(|direction| {
                self.loads
                    .iter()
                    .filter(|load| load.direction == direction)
                    .map(|load| load.delivered())
                    .sum()
            });
            let bytes = [0, 1].map(|index| self.delivered[index].saturating_sub(before[index]));
            let is_over = algorithm.end_interval(Interval { length: end - start, bytes, samples });
            let interval = self.history.push_mut(RpmInterval {
                connections: self.loads.len() as u32,
                goodput_bps: (bytes.iter().sum::<u64>() as f64 * 8.0 / (end - start).as_secs_f64())
                    as u64,
                rpm: algorithm.score().map(whole),
            });
            log::debug!(
                "interval: {} connections, goodput {} bit/s, {} probes in flight",
                interval.connections,
                interval.goodput_bps,
                self.probes_sent - self.probes_back
            );
            watch.note_goodput(interval.goodput_bps);
            progress(interval);
            saturated += usize::from(cpu_usage.is_saturated());
            if is_over || watch.was_silent {
                log::debug!(
                    "load ended after {} intervals, {saturated} of them CPU-bound, confidence {}",
                    self.history.len(),
                    algorithm.confidence()
                );
                return Ok(2 * saturated >= self.history.len());
            }
            start = end;
        }
    }

    fn dial_up_to(&mut self, connections: u8) {
        for direction in (self.dialed..connections).flat_map(|_| self.task.direction.each()) {
            let service = self.service.clone();
            self.tasks
                .spawn(async move { Load::open(&service, direction).await.map(Event::Opened) });
        }
        self.dialed = connections;
    }

    /// Spreads probes evenly over an interval, the two kinds in turn, and returns those that
    /// came back in it.
    async fn probe_for(
        &mut self,
        watch: &mut Watch,
        start: Instant,
        length: Duration,
        pairs: u32,
    ) -> Result<Vec<Sample>, Failure> {
        let mut samples = Vec::new();
        for turn in 0..2 * pairs {
            self.poll_tasks_until(
                watch,
                start + length * (2 * turn + 1) / (4 * pairs),
                &mut samples,
            )
            .await?;
            if self.probes_sent - self.probes_back >= MAX_PROBES_IN_FLIGHT as u64 {
                continue;
            }
            let service = self.service.clone();
            let draft = self.task.draft;
            match fastrand::choice(&self.loads).cloned() {
                _ if turn % 2 == 0 => self
                    .tasks
                    .spawn(async move { probe_new(&service, draft).await.map(Event::Probed) }),
                Some(load) => self.tasks.spawn(async move {
                    load.connection
                        .time(&service.urls.small)
                        .await
                        .map(Sample::Loaded)
                        .map(Event::Probed)
                }),
                None => continue,
            };
            self.probes_sent += 1;
        }
        self.poll_tasks_until(watch, start + length, &mut samples).await?;
        Ok(samples)
    }

    /// Collects finished tasks until `until`. Any failed connection ends the test, as the draft
    /// requires.
    async fn poll_tasks_until(
        &mut self,
        watch: &mut Watch,
        until: Instant,
        samples: &mut Vec<Sample>,
    ) -> Result<(), Failure> {
        loop {
            watch.tick(&self.loads);
            let wake_at = until.min(Instant::now() + TICK);
            let Ok(Some(ended)) = timeout_at(wake_at, self.tasks.join_next()).await else {
                sleep_until(wake_at).await;
                if wake_at == until {
                    watch.tick(&self.loads);
                    return Ok(());
                }
                continue;
            };
            watch.note_answer();
            match ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic.into_panic()))? {
                Event::Probed(sample) => {
                    self.probes_back += 1;
                    samples.push(sample);
                }
                Event::Opened(load) => {
                    let service = self.service.clone();
                    self.loads.push(load.clone());
                    self.tasks.spawn(async move { Err(load.run(&service).await) });
                }
            }
        }
    }

    fn sent_bytes(&self) -> u64 {
        self.delivered.iter().sum::<u64>() + self.probes_sent * PROBE_PAIR_BYTES / 2
    }

    fn result(&self, algorithm: &Algorithm, idle: Parts, parameters: Parameters) -> RpmResult {
        let [down, up] = [0, 1].map(|index| {
            let own = || self.loads.iter().filter(|load| load.direction == DIRECTIONS[index]);
            let congestion = match DIRECTIONS[index] {
                Direction::Up => own().next().map(|load| load.connection.congestion.clone()),
                _ => self.service.admission.as_ref().map(|admission| admission.congestion.clone()),
            };
            let load = rpm::Load {
                goodput_bps: algorithm.goodput(index) as u64,
                connections: own().count() as u32,
                congestion,
            };
            self.task.direction.each().any(|own| own == DIRECTIONS[index]).then_some(load)
        });
        let loaded = algorithm.parts();
        let [rpm, new_connection_rpm, loaded_connection_rpm] =
            responsiveness(&loaded, self.task.draft).map(|rpm| rpm.map(whole));
        RpmResult {
            rpm,
            confidence: algorithm.confidence(),
            goodput_bps: down.as_ref().or(up.as_ref()).map_or(0, |load| load.goodput_bps),
            goodput_confidence: algorithm.goodput_confidence(),
            draft: self.task.draft,
            tls: self.service.is_encrypted(),
            new_connection_rpm,
            loaded_connection_rpm,
            loaded,
            idle_latency_ms: idle.tcp_ms,
            idle,
            unfinished_probes: (self.probes_sent - self.probes_back) as u32,
            down,
            up,
            intervals: self.history.clone(),
            peer: self.service.address(),
            authenticated: self.service.authenticated,
            sent_bytes: self.sent_bytes(),
            parameters,
        }
    }
}

async fn probe_new(service: &Service, draft: Draft) -> Result<Sample, Failure> {
    let mut dns = None;
    if let Some(name) = service.name.as_deref().filter(|_| draft == Draft::V00) {
        let began = Instant::now();
        let unresolved =
            |error| Failure::new(Reason::Dns, format!("cannot resolve {name}: {error}"));
        tokio::net::lookup_host((name, 0)).await.map(drop).map_err(unresolved)?;
        dns = Some(began.elapsed());
    }
    let connection = service.dial().await?;
    let http = connection.time(&service.urls.small).await?;
    Ok(Sample::New { dns, tcp: connection.tcp_time, tls: connection.tls_time, http })
}

fn whole(rpm: f64) -> u32 {
    rpm.round() as u32
}
