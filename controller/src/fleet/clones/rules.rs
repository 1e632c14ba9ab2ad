//! Decides which of the gateways that have one credential is the agent.
//!
//! One host, the incumbent, may deliver records. Another host is the same gateway after a reboot, its
//! replacement, or a copy, and only the incumbent's next calls tell which. So a newcomer gets its
//! instructions at once, and its records wait. If the incumbent stays silent, the newcomer succeeds
//! it. If the incumbent goes on pulling, the two run at once, and the newcomer is a copy.
//!
//! A copy remembers its refusal and says so with each pull, so any number of them take no room here.

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::Instance;

use crate::storage::{Instances, Newcomer};

/// A copy may start over as a newcomer once the incumbent has been silent for this long. A gateway
/// that is off for a night keeps its place.
pub(crate) const TAKEOVER_AFTER: SignedDuration = SignedDuration::from_hours(24);

/// One pull could have been on its way when its sender died.
const PROOF_PULLS: u8 = 2;

/// A newcomer that has not come back for its refusal after this many is taken to have stopped.
const FORGET_AFTER_PULLS: u8 = 8;

const MAX_HOSTS: usize = 4;
const MAX_NEWCOMERS: usize = 16;

/// An agent counts as cloned until its copies, which call every few minutes, have not for this long.
const CLONED_FOR: SignedDuration = SignedDuration::from_hours(1);
const CLONED_RESOLUTION: SignedDuration = SignedDuration::from_mins(10);

/// A pull by an agent that gives its instance.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pull {
    pub(crate) instance: Instance,
    /// It says that it has been refused as a copy.
    pub(crate) was_refused: bool,
    /// How long the incumbent must be silent before a newcomer succeeds it.
    pub(crate) handover: SignedDuration,
    pub(crate) now: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Incumbent,
    Newcomer,
    Copy,
    /// A copy that is a newcomer again.
    Readmitted,
}

pub(crate) fn may_deliver(instances: &Instances, instance: Instance) -> bool {
    instances.hosts.last().is_none_or(|incumbent| *incumbent == instance.host)
}

/// Changes nothing while one gateway has the credential and keeps its host.
pub(super) fn judge(instances: &mut Instances, pull: Pull) -> Verdict {
    match instances.hosts.iter().position(|host| *host == pull.instance.host) {
        // An earlier incumbent that calls again was only out of reach, and takes its place back.
        Some(position) => {
            instances.hosts.truncate(position + 1);
            note_incumbent(instances, pull.now);
            Verdict::Incumbent
        }
        None if instances.hosts.is_empty() && !pull.was_refused => promote(instances, pull),
        None => judge_other(instances, pull),
    }
}

fn note_incumbent(instances: &mut Instances, now: Timestamp) {
    instances.waiting_since = None;
    instances.newcomers.retain_mut(|newcomer| {
        newcomer.incumbent_pulls += 1;
        newcomer.incumbent_pulls < FORGET_AFTER_PULLS
    });
    instances.cloned.take_if(|cloned| now.duration_since(*cloned).abs() >= CLONED_FOR);
}

fn judge_other(instances: &mut Instances, pull: Pull) -> Verdict {
    let Pull { instance: Instance { run, .. }, now, .. } = pull;
    // If the clock has gone back, the wait starts again.
    let since = instances.waiting_since.map_or(now, |since| since.min(now));
    instances.waiting_since = Some(since);
    let silence = now.duration_since(since);
    let known = instances.newcomers.iter().find(|newcomer| newcomer.run == run);
    let is_known = known.is_some();
    let is_copy = known.map_or(pull.was_refused, |known| known.incumbent_pulls >= PROOF_PULLS);
    let newcomer = Newcomer { run, incumbent_pulls: 0 };

    if is_copy && silence >= TAKEOVER_AFTER.max(pull.handover) {
        // It must still wait, in case the silence was the controller's own or a step of its clock.
        instances.waiting_since = Some(now);
        instances.newcomers = vec![newcomer];
        Verdict::Readmitted
    } else if is_copy {
        instances.newcomers.retain(|newcomer| newcomer.run != run);
        instances.cloned.take_if(|cloned| now.duration_since(*cloned).abs() >= CLONED_RESOLUTION);
        instances.cloned.get_or_insert(now);
        Verdict::Copy
    } else if silence >= pull.handover {
        promote(instances, pull)
    } else {
        if !is_known && instances.newcomers.len() < MAX_NEWCOMERS {
            instances.newcomers.push(newcomer);
        }
        Verdict::Newcomer
    }
}

fn promote(instances: &mut Instances, pull: Pull) -> Verdict {
    if instances.hosts.len() >= MAX_HOSTS {
        instances.hosts.remove(0);
    }
    instances.hosts.push(pull.instance.host);
    instances.newcomers.clear();
    instances.waiting_since = None;
    Verdict::Incumbent
}
