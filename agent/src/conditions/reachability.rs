//! Tells a line outage from a peer outage, by checking whether other hosts are reachable.

use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use linegauge_measure::PORT;
use linegauge_schemas::Host;
use linegauge_schemas::methods::Finding;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Reason};

use crate::agent::Agent;
use crate::gateway::{ConnectOutcome, Gateway};
use crate::job::Conclusion;
use crate::scheduler::Track;

const MAX_REFERENCE_HOSTS: usize = 6;

/// Decides whether a test with no answer was the line's fault or the peer's, if the evidence
/// allows.
pub(crate) async fn locate_fault(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
    started: Timestamp,
    conclusion: &mut Conclusion,
) {
    let got_no_answer = conclusion.reason == Some(Reason::PeerUnreachable);
    if !got_no_answer && !ends_in_an_outage(track.task(), started, conclusion) {
        return;
    }
    let peer_hosts = track.task().peer().map_or(&[][..], |peer| &track.plan().peers[peer]);
    let others = reference_hosts(agent, track, peer_hosts);
    let outcomes =
        join_all(peer_hosts.iter().chain(&others).map(|host| agent.gateway.try_connect(host)))
            .await;
    let is_peer_up = outcomes[..peer_hosts.len()].contains(&ConnectOutcome::Accepted);
    let answered = peer_hosts
        .iter()
        .chain(&others)
        .zip(outcomes)
        .find(|(_, outcome)| *outcome != ConnectOutcome::Unanswered);

    let finding = match answered {
        Some((host, _)) if got_no_answer => format!("the line is up, since {host} answers"),
        Some((host, _)) if !is_peer_up => {
            conclusion.outcome = Outcome::Inconclusive;
            conclusion.reason = Some(Reason::PeerUnreachable);
            format!(
                "the reflector fell silent while {host} answers, so the last outage is not the line's"
            )
        }
        None if got_no_answer && !others.is_empty() => {
            conclusion.reason = Some(Reason::LineDown);
            let names: Vec<String> = others.iter().map(Host::to_string).collect();
            format!("nor does {} answer", names.join(" or "))
        }
        _ => return,
    };
    conclusion.detail = Some(
        conclusion.detail.iter().map(|detail| format!("{detail}; ")).collect::<String>() + &finding,
    );
}

/// Whether a latency test ended during an outage. A truncated outage touches the test's start or
/// its end, and is assigned to the nearer one.
fn ends_in_an_outage(task: &Task, started: Timestamp, conclusion: &Conclusion) -> bool {
    let (Task::Latency(task), Some(Finding::Latency(result))) = (task, &conclusion.result) else {
        return false;
    };
    result.outages.last().is_some_and(|last| {
        last.truncated
            && last.start + Duration::from_millis(last.length_ms / 2) > started + task.length() / 2
    })
}

/// The other hosts to try. One with the peer's host name is left out, since it would fail with the
/// peer.
fn reference_hosts(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
    peer_hosts: &[Host],
) -> Vec<Host> {
    let config = agent.config();
    let mut found = Vec::new();
    let controller = agent.contact.as_ref().map(|contact| &contact.controller);
    for host in
        config.witnesses.iter().chain(controller).chain(track.plan().peers.values().flatten())
    {
        let name = host.or_port(PORT).0;
        let is_in_url = track.task().url().is_some_and(|url| url.contains(name));
        if !is_in_url && peer_hosts.iter().chain(&found).all(|known| known.or_port(PORT).0 != name)
        {
            found.push(host.clone());
        }
    }
    found.truncate(MAX_REFERENCE_HOSTS);
    found
}
