//! Tells a line outage from a peer outage, by checking whether anything answers for as long as a
//! test gets no answer.

use std::pin::pin;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use linegauge_measure::PORT;
use linegauge_schemas::Host;
use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::{Outcome, Reason};
use tokio::time::{Instant, sleep, sleep_until};

use crate::agent::Agent;
use crate::gateway::{Attempt, ConnectOutcome, Gateway};
use crate::job::{Conclusion, Job};
use crate::observations::Check;
use crate::scheduler::Track;
use crate::wan::Wan;
use crate::wan::routing::Reach;

const MAX_REFERENCE_HOSTS: usize = 6;
const FAMILIES: [IpVersion; 2] = [IpVersion::V4, IpVersion::V6];

/// Each host is tried this long after the one before, so that the first to answer spares the rest.
const ATTEMPT_DELAY: Duration = Duration::from_millis(150);

/// An answer that takes longer than this needed a second SYN, so the line was down at first.
const SYN_TIMEOUT: Duration = Duration::from_secs(1);

/// The time between checks. It doubles while they are answered, since a whole fleet makes them when
/// a peer fails.
const MIN_INTERVAL: Duration = Duration::from_secs(1);
const MAX_INTERVAL: Duration = Duration::from_secs(16);

/// A test with no answer had no line, if nothing else answered for this share of it either.
const DOWN_SHARE: f64 = 0.9;

pub(crate) struct Reachability<'a, G> {
    agent: &'a Agent<'a, G>,
    job: &'a Job,
    /// The peer's hosts, and then the others.
    hosts: Vec<Host>,
    began: Instant,
}

impl<'a, G: Gateway> Reachability<'a, G> {
    pub(crate) fn new(agent: &'a Agent<'a, G>, track: &Track, job: &'a Job) -> Self {
        let hosts = [job.hosts.clone(), reference_hosts(agent, track, &job.hosts)].concat();
        agent.gateway.learn_addresses(&hosts[job.hosts.len()..]);
        Self { agent, job, hosts, began: Instant::now() }
    }

    /// Runs a test, and checks during each of its silences. A check that outlasts it is finished.
    pub(crate) async fn follow<T>(&self, test: impl Future<Output = T>) -> T {
        let mut test = pin!(test);
        let mut interval = MIN_INTERVAL;
        let mut latest = None;
        loop {
            tokio::select! {
                biased;
                ended = &mut test => return ended,
                () = self.until_due(latest, &mut interval) => latest = Some(Instant::now()),
            }
            let mut check = pin!(self.check());
            let is_up = tokio::select! {
                biased;
                ended = &mut test => return check.map(|_| ended).await,
                is_up = &mut check => is_up,
            };
            let backs_off = is_up && !self.job.task.loads_the_line();
            interval = if backs_off { (2 * interval).min(MAX_INTERVAL) } else { MIN_INTERVAL };
        }
    }

    /// A new silence is checked at once, however long the interval had grown.
    async fn until_due(&self, latest: Option<Instant>, interval: &mut Duration) {
        let observations = &self.job.observations;
        let after_latest =
            |interval| sleep_until(latest.map_or(self.began, |latest| latest + interval));
        after_latest(MIN_INTERVAL).await;
        loop {
            let is_silent = observations.lock().is_silent && !self.is_local();
            tokio::select! {
                biased;
                () = observations.fell_silent.notified() => *interval = MIN_INTERVAL,
                () = after_latest(*interval), if is_silent => {
                    if observations.lock().is_silent {
                        return;
                    }
                }
            }
        }
    }

    /// Gives a test that got no answer its true cause, if the evidence allows. `length` is for how
    /// long it was sending.
    pub(crate) async fn locate_fault(&self, length: Duration, conclusion: &mut Conclusion) {
        let may_be_the_line = match conclusion.reason {
            Some(Reason::PeerUnreachable | Reason::Ipv4 | Reason::Ipv6) => {
                conclusion.result.is_none()
            }
            // A test of latency that is called `line-down` counts as an outage of its whole length.
            Some(Reason::Dns) => self.job.task.loads_the_line(),
            Some(Reason::Interrupted) => !self.job.observations.lock().checks.is_empty(),
            _ => false,
        };
        if !may_be_the_line || self.is_local() {
            return;
        }
        let is_settled = |check: &Check| check.answered.is_some() || !check.unanswered.is_empty();
        if !self.job.observations.lock().checks.iter().any(is_settled) {
            self.check().await;
        }
        let checks = self.job.observations.lock().checks.clone();
        let failed = checks.iter().find(|check| check.answered.is_none() && is_settled(check));
        let answered = checks.iter().find_map(|check| Some((check.at, check.answered.as_ref()?)));
        let is_late = |at: Instant| at - self.began > length.mul_f64(DOWN_SHARE);
        let finding = match (failed, answered) {
            (Some(Check { unanswered, .. }), answered)
                if answered.is_none_or(|(at, _)| is_late(at)) =>
            {
                if conclusion.reason != Some(Reason::Interrupted) {
                    if self.is_overruled().await {
                        conclusion.outcome = Outcome::Skipped;
                        conclusion.reason = Some(Reason::OtherRoute);
                        conclusion.detail = Some(
                            "the firewall's marks lead away from the line; set wan.mark".to_owned(),
                        );
                        return;
                    }
                    conclusion.reason = Some(Reason::LineDown);
                }
                let names: Vec<String> = unanswered.iter().map(Host::to_string).collect();
                format!("nor does {} answer", names.join(" or "))
            }
            (_, Some((_, host))) => {
                if conclusion.reason == Some(Reason::PeerUnreachable)
                    && let Some((reason, detail)) = self.broken_family().await
                {
                    conclusion.reason = Some(reason);
                    conclusion.detail = Some(detail);
                    return;
                }
                let when = if failed.is_some() { "was up for part of the time" } else { "is up" };
                format!("the line {when}, since {host} answers")
            }
            (_, None) => return,
        };
        let earlier = conclusion.detail.take().map(|detail| detail + "; ").unwrap_or_default();
        conclusion.detail = Some(earlier + &finding);
    }

    /// A packet that is bound to the line and marked for another is dropped, as if the line were down.
    async fn is_overruled(&self) -> bool {
        self.job.wan.may_be_overruled(self.agent.gateway.routing())
            && self.first_to_answer(&FAMILIES, &Wan::default()).await.0.is_some()
    }

    fn is_local(&self) -> bool {
        self.job.observations.path().is_some_and(|path| path.is_local())
    }

    /// Notes whether any host answers, and returns that.
    async fn check(&self) -> bool {
        let began = Instant::now();
        let (found, unanswered) = self.first_to_answer(&FAMILIES, &self.job.wan).await;
        let unanswered: Vec<_> =
            unanswered.into_iter().filter(|host| !self.job.hosts.contains(host)).collect();
        let checks = &mut self.job.observations.lock().checks;
        if found.as_ref().is_none_or(|(_, took)| *took >= SYN_TIMEOUT) {
            let slow =
                found.iter().map(|(host, _)| host).filter(|host| !self.job.hosts.contains(host));
            let unanswered =
                if unanswered.is_empty() { slow.cloned().collect() } else { unanswered };
            checks.push(Check { at: began, answered: None, unanswered });
        }
        let Some((host, _)) = found else { return false };
        checks.push(Check { at: Instant::now(), answered: Some(host), unanswered: Vec::new() });
        true
    }

    /// The first host to answer and how long it took, and those that were known not to by then.
    async fn first_to_answer(
        &self,
        families: &[IpVersion],
        wan: &Wan,
    ) -> (Option<(Host, Duration)>, Vec<Host>) {
        let is_peer_on_link =
            self.job.observations.path().is_some_and(|path| path.reach == Reach::OnLink);
        let attempt = async |(before, host): (u32, &Host), family| {
            sleep(ATTEMPT_DELAY * before).await;
            let may_be_on_link = is_peer_on_link || self.agent.config().witnesses.contains(host);
            let attempt = Attempt { host, family, wan, may_be_on_link };
            (host.clone(), self.agent.gateway.try_connect(attempt).await)
        };
        let hosts = (0..).zip(&self.hosts);
        let mut attempts: FuturesUnordered<_> = hosts
            .flat_map(|host| families.iter().map(move |family| attempt(host, *family)))
            .collect();
        let mut unanswered = Vec::new();
        while let Some((host, outcome)) = attempts.next().await {
            match outcome {
                ConnectOutcome::Answered { after } => return (Some((host, after)), unanswered),
                ConnectOutcome::Unanswered if !unanswered.contains(&host) => unanswered.push(host),
                _ => {}
            }
        }
        (None, unanswered)
    }

    /// Detects that the one version of IP which the test tried is broken: no host answers by it, and
    /// one of them does by the other.
    async fn broken_family(&self) -> Option<(Reason, String)> {
        let tried: Vec<_> = self
            .job
            .observations
            .lock()
            .paths
            .iter()
            .map(|path| IpVersion::of(path.remote))
            .collect();
        let family = *tried.first().filter(|first| tried.iter().all(|each| each == *first))?;
        let (None, silent) = self.first_to_answer(&[family], &self.job.wan).await else {
            return None;
        };
        let (reason, name, other) = match family {
            IpVersion::V4 => (Reason::Ipv4, "IPv4", IpVersion::V6),
            IpVersion::V6 => (Reason::Ipv6, "IPv6", IpVersion::V4),
        };
        let by_other = Self { hosts: silent, ..*self };
        let (host, _) = by_other.first_to_answer(&[other], &self.job.wan).await.0?;
        Some((
            reason,
            format!("nothing answers by {name}, though {host} does by the other version of IP"),
        ))
    }
}

/// The other hosts to try. One with the peer's host name is left out, since it would fail with the
/// peer. The controller comes last, to spare it.
fn reference_hosts(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
    peer_hosts: &[Host],
) -> Vec<Host> {
    let config = agent.config();
    let mut found: Vec<Host> = Vec::new();
    let mut add = |host: &Host, max| {
        let name = host.or_port(PORT).0;
        let is_in_url = track.task().url().is_some_and(|url| url.contains(name));
        let is_new = peer_hosts.iter().chain(&found).all(|known| known.or_port(PORT).0 != name);
        if !is_in_url && is_new && found.len() < max {
            found.push(host.clone());
        }
    };
    let others = config.witnesses.iter().chain(track.plan().peers.values().flatten());
    others.for_each(|host| add(host, MAX_REFERENCE_HOSTS - 1));
    agent.contact.iter().for_each(|contact| add(&contact.controller, MAX_REFERENCE_HOSTS));
    found
}
