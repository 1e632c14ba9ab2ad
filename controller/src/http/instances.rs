//! Keeps a copy of an agent from pulling as that agent, and from delivering its records. A call
//! without an instance, as release 0.1.0 makes, is always admitted.

use std::time::Duration;

use axum::http::{HeaderMap, StatusCode};
use jiff::SignedDuration;
use linegauge_schemas::api::{INSTANCE_HEADER, Instance};

use super::{Answer, Api, Refused};
use crate::fleet::{Pull, TAKEOVER_AFTER, Verdict, may_deliver};
use crate::storage::Agent;

/// Allows for an incumbent's pull that is slow, or that waits while cross traffic is measured.
const HANDOVER_MARGIN: Duration = Duration::from_secs(10);

/// `interval` is the time between this agent's pulls.
pub(super) async fn admit_pull(
    api: &Api,
    agent: &Agent,
    headers: &HeaderMap,
    was_refused: bool,
    interval: Duration,
) -> Answer<()> {
    let fleet = &api.controller.fleet;
    let now = api.now();
    if let Some(instance) = instance(headers)? {
        let handover = interval.saturating_mul(2).saturating_add(HANDOVER_MARGIN);
        let handover = handover.try_into().unwrap_or(SignedDuration::MAX);
        // A jump of the clock must not pass for the incumbent's silence.
        let now = api.controller.clock.read().trusted;
        let pull = Pull { instance, was_refused, handover, now };
        if fleet.judge_pull(agent, pull).await == Verdict::Copy {
            return Err(refuse_copy(agent));
        }
    }
    fleet.note_call(agent, now);
    Ok(())
}

pub(super) fn admit_upload(
    api: &Api,
    agent: &Agent,
    headers: &HeaderMap,
    interval: Duration,
) -> Answer<()> {
    if instance(headers)?.is_some_and(|instance| !may_deliver(&agent.instances, instance)) {
        let error = "records wait until it is clear that no other gateway runs as this agent, \
                     as is usual after a reboot";
        return Err(Refused::busy(StatusCode::SERVICE_UNAVAILABLE, error, interval));
    }
    api.controller.fleet.note_call(agent, api.now());
    Ok(())
}

fn instance(headers: &HeaderMap) -> Answer<Option<Instance>> {
    let text = headers.get(INSTANCE_HEADER).map(|value| value.to_str().unwrap_or_default());
    text.map(str::parse).transpose().map_err(|error| {
        Refused::new(StatusCode::BAD_REQUEST, format!("{INSTANCE_HEADER}: {error}"))
    })
}

fn refuse_copy(agent: &Agent) -> Refused {
    let error = format!(
        "this data folder is a copy of that of {}, which runs on another gateway; join again with \
         an empty folder and another name, or switch the other off and wait {} hours",
        agent.identity.name,
        TAKEOVER_AFTER.as_hours()
    );
    Refused::new(StatusCode::CONFLICT, error)
}
