//! The capacity client: chooses a server, runs the search and verify phases, and reports the
//! result.

mod contention;
mod early_stop;
mod exchange;
mod flow;
mod flow_log;
mod handshake;
mod modes;
mod offer;
mod path_probe;
mod phase;
mod report;
mod run;
mod shape;
mod sub_interval;
mod unsteady;
mod verdict;

use std::net::SocketAddr;

use linegauge_schemas::Host;
use linegauge_schemas::methods::capacity::{CapacityResult, CapacityTask, SubInterval};
use linegauge_schemas::record::{Outcome, Reason};

use crate::hosts::addresses_of;
use crate::udp::Network;
use crate::{Failure, Key};
use offer::Offer;
use phase::PhaseRun;

/// The verify phase sends this share of the rate that was found (RFC 9097 section 8.2).
const VERIFY_SHARE: f64 = 0.99;

type Conclusion = crate::Conclusion<CapacityResult>;

/// A capacity test to run.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    /// Its settings, which must be valid.
    pub task: &'a CapacityTask,
    /// The peer's hosts, in the order to try them.
    pub hosts: &'a [Host],
    /// The key to present.
    pub key: &'a Key,
    /// Run for the whole duration even if the search converges sooner, to reveal a long speed
    /// boost.
    pub full_length: bool,
}

/// Runs a test, calling `progress` as each sub-interval ends.
pub fn measure(
    request: Request<'_>,
    network: &mut impl Network,
    mut progress: impl FnMut(&SubInterval),
) -> Conclusion {
    let offer = Offer::new(request.task, request.full_length);
    let (servers, main) = match run_on_first_reachable(request, &offer, network, &mut progress) {
        Ok(found) => found,
        Err(failure) => return failure.conclusion(),
    };
    let mut conclusion = verdict::conclude(&main, request.task, network.was_saturated());

    if request.task.verify
        && conclusion.outcome == Outcome::Measured
        && let Some(result) = &mut conclusion.result
        && let Some(sustained) = result.sustained_bps
    {
        log::debug!("verifying {sustained} bit/s at a fixed rate just below it");
        let offer = offer.at_fixed_rate((sustained as f64 * VERIFY_SHARE) as u64);
        match PhaseRun::run(&offer, &servers, request.key, network, &mut progress) {
            Ok(verify) => {
                result.sent_bytes += verify.sent_bytes();
                let report = verify.report(request.task);
                result.verified = verdict::qualifies(&report);
                log::debug!(
                    "verify phase {}",
                    match result.verified {
                        Some(true) => "confirmed the rate",
                        Some(false) => "saw packet loss or a growing queue",
                        None => "was inconclusive",
                    }
                );
                result.verify = Some(report);
            }
            Err(failure) => {
                result.sent_bytes += failure.sent_bytes;
                conclusion.detail =
                    Some(format!("the verify phase did not finish: {}", failure.detail));
            }
        }
        conclusion.sent_bytes = result.sent_bytes;
    }
    conclusion
}

/// Runs the main phase. A server that fails to start it is replaced by the next address, until none
/// is left.
fn run_on_first_reachable(
    request: Request<'_>,
    offer: &Offer,
    network: &mut impl Network,
    progress: &mut impl FnMut(&SubInterval),
) -> Result<(Vec<SocketAddr>, PhaseRun), Failure> {
    let wanted = usize::from(request.task.server_count());
    let mut hosts = request.hosts.iter();
    let mut candidates: Vec<Vec<SocketAddr>> = Vec::new();
    let mut worst: Option<Failure> = None;
    loop {
        candidates.retain(|addresses| !addresses.is_empty());
        if candidates.len() < wanted {
            let Some(host) = hosts.next() else {
                return Err(worst.unwrap_or_else(|| {
                    Failure::new(Reason::PeerUnreachable, "too few hosts were given".into())
                }));
            };
            match addresses_of(host, crate::PORT, request.task.ip, network) {
                Ok(addresses) => candidates.push(addresses),
                Err(failure) => worst = Some(failure.or_more_informative(worst)),
            }
            continue;
        }
        let servers: Vec<SocketAddr> = candidates.iter().map(|addresses| addresses[0]).collect();
        let failure = match PhaseRun::run(offer, &servers, request.key, network, progress) {
            Ok(run) => return Ok((servers, run)),
            Err(failure) if failure.reason == Reason::Interrupted => return Err(failure),
            Err(failure) => failure,
        };
        failure.log_attempt();
        let failed = servers.iter().position(|server| Some(*server) == failure.server).unwrap_or(0);
        candidates[failed].remove(0);
        worst = Some(failure.or_more_informative(worst));
    }
}
