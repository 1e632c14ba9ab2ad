//! Round-trip time, packet loss and outages, measured with STAMP (RFC 8762).

#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod outages;
mod path_mtu;
mod prober;
mod reflector;
mod summary;
mod wire;

use std::time::Duration;

use linegauge_schemas::Host;
use linegauge_schemas::methods::Finding;
use linegauge_schemas::methods::latency::{LatencyResult, LatencyTask};
use linegauge_schemas::record::Reason;

pub use path_mtu::find_path_mtu;
pub(crate) use path_mtu::time_path_mtu;
pub use reflector::{Probe, Reflector};

use crate::hosts::addresses_of;
pub use crate::run::{Evidence, Surroundings};
use crate::udp::{Network, SystemNetwork, Time};
use crate::{Conclusion, Context, Failure, Key, Run};
use prober::{FEW_PROBES, Prober};

/// The registered port of STAMP and TWAMP.
pub const STAMP_PORT: u16 = 862;

/// While nothing has answered, the next route (an address and a mode) starts after this delay.
const FALLBACK_DELAY: Duration = Duration::from_millis(500);
const MAX_CANDIDATES: usize = 12;

/// A route that stays unanswered while a later one gets this many replies is unreachable, rather
/// than just lossy.
const REPLIES_TO_SWITCH: usize = 3;

/// A latency test to run.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// Its settings, which must be valid.
    pub task: &'a LatencyTask,
    /// The reflectors, in the order to try them.
    pub hosts: &'a [Host],
    /// The key to sign probes with.
    pub key: &'a Key,
    /// The rest of the host.
    pub surroundings: &'a dyn Surroundings,
}

impl Run for LatencyTask {
    fn run(&self, context: Context<'_>) -> Conclusion<Finding> {
        let Context { hosts, key, surroundings, progress, .. } = context;
        let show = |rtt: Duration| progress(format_args!("{:9.3} ms", rtt.as_secs_f64() * 1e3));
        let request = Request { task: self, hosts, key, surroundings };
        measure(request, &mut SystemNetwork::default(), show)
            .map(|result| Finding::Latency(result.into()))
    }
}

/// Runs a test, calling `progress` with each round trip.
///
/// There is no handshake, since an outage under way at the start is part of the result. Each
/// address and mode is probed in turn until one answers, and only that one's probes count.
pub fn measure(
    request: Request<'_>,
    network: &mut impl Network,
    mut progress: impl FnMut(Duration),
) -> Conclusion<LatencyResult> {
    let (mut probers, began) = match candidates(request, network) {
        Ok(found) => found,
        Err(failure) => return failure.conclusion(),
    };
    let mut was_silent = false;
    // With few probes, a reply on a later route must not hide packet loss on an earlier one.
    let answers_to_win =
        if request.task.probe_count() <= FEW_PROBES { REPLIES_TO_SWITCH } else { 1 };
    let ran = network.run(&mut probers, |probers, now| {
        let winner = probers.iter().position(Prober::is_answered);
        let is_silent = probers[winner.unwrap_or(0)].is_silent(now);
        if std::mem::replace(&mut was_silent, is_silent) != is_silent {
            request.surroundings.note_silence(now, is_silent);
        }
        let Some(winner) = winner else { return };
        probers[winner].take_new_rtts().for_each(&mut progress);
        probers[winner + 1..].iter_mut().for_each(Prober::stop);
        if probers[winner].answers() >= answers_to_win {
            probers[..winner].iter_mut().for_each(Prober::stop);
        }
    });
    probers.iter().for_each(Prober::log_outcome);
    let sent_bytes = probers.iter().map(Prober::bytes).sum();
    let failure = match (probers.iter().find(|prober| prober.has_reflector()), ran) {
        (_, Err(error)) => {
            Failure::new(Reason::Interrupted, format!("cannot use a socket: {error}"))
        }
        (Some(winner), Ok(())) => {
            let evidence = request.surroundings.evidence(network.now());
            let period = began..began + request.task.length();
            return summary::conclude(request.task, winner.log(), period, &evidence, sent_bytes);
        }
        (None, Ok(())) => {
            let failures = probers.iter().map(Prober::failure);
            failures
                .reduce(|worst, next| next.or_more_informative(Some(worst)))
                .expect("there is a candidate")
        }
    };
    Failure { sent_bytes, ..failure }.conclusion()
}

/// A prober for each address of each host, at our port and then at STAMP's, with a key and then
/// without if it is only offered. Also returns when the probing begins.
fn candidates<'a>(
    request: Request<'a>,
    network: &mut impl Network,
) -> Result<(Vec<Prober<'a>>, Time), Failure> {
    let Request { task, hosts, key, .. } = request;
    let mut addresses = Vec::new();
    let mut failure = None;
    for host in hosts {
        match addresses_of(host, crate::PORT, task.ip, network) {
            Ok(found) => addresses
                .extend(found.into_iter().map(|address| (address, host.or_port(STAMP_PORT).1))),
            Err(unresolved) => failure = failure.or(Some(unresolved)),
        }
    }
    let at_stamp_port = addresses.iter().filter(|(address, port)| address.port() != *port).map(
        |&(mut address, port)| {
            address.set_port(port);
            address
        },
    );
    let keys = match key {
        Key::Offered(key) => vec![Some(key), None],
        key => vec![key.get()],
    };
    let routes = addresses.iter().map(|(address, _)| *address).chain(at_stamp_port);
    let routes: Vec<_> = routes
        .flat_map(|address| keys.iter().map(move |key| (address, *key)))
        .take(MAX_CANDIDATES)
        .collect();

    // A fixed number of uniformly random send times is a Poisson process with a known packet count
    // (RFC 2330 section 11.1.3).
    log::debug!(
        "latency test starts: {} probes in {} ms, routes to try: {}",
        task.probe_count(),
        task.length().as_millis() as u64,
        routes.len()
    );
    let now = network.now();
    let mut random = fastrand::Rng::with_seed(network.random());
    let mut times: Vec<Time> =
        (0..task.probe_count()).map(|_| now + task.length().mul_f64(random.f64())).collect();
    times.sort_unstable();
    let delay = FALLBACK_DELAY.min(task.length() / (2 * routes.len().max(1)) as u32);
    let probers = (0..).zip(routes).map(|(index, (address, key))| {
        let joins =
            times.partition_point(|time| *time < times[0] + delay * index).min(times.len() - 1);
        Prober::new(request, address, key, times[joins..].to_vec())
    });
    Some((probers.collect::<Vec<_>>(), now)).filter(|(probers, _)| !probers.is_empty()).ok_or_else(
        || {
            failure.unwrap_or_else(|| {
                Failure::new(Reason::PeerUnreachable, "no host was given".into())
            })
        },
    )
}
