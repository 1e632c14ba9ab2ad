//! The routes that agents and peers use.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::JsonRejection;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::SignedDuration;
use linegauge_schemas::api::{InstructionsQuery, Join, Joined, Receipt, Rejection};
use linegauge_schemas::calendar::Identity;
use serde_json::value::RawValue;

use super::auth::{Member, Peer};
use super::inputs::Parameters;
use super::instances::{admit_pull, admit_upload};
use super::{Answer, Api, Refused};
use crate::controller::Controller;
use crate::fleet::Joiner;
use crate::ingest::CheckedBatch;
use crate::storage::Agent;

/// An agent that has just joined asks more often, since someone is probably setting it up.
const NEW_AGENT: SignedDuration = SignedDuration::from_mins(10);
const NEW_AGENT_PULL: Duration = Duration::from_secs(3);

const WRONG_CLOCK: &str =
    "its clock is or was wrong, so it cannot judge these records yet; see `linegauge clock`";
const RETRY_AFTER: Duration = Duration::from_mins(1);

pub(super) async fn join(
    State(api): State<Api>,
    joiner: Joiner,
    request: Result<Json<Join>, JsonRejection>,
) -> Answer<Json<Joined>> {
    let joined = api.backdate_joins.unwrap_or(api.date());
    let Identity { name, spread_key } =
        api.controller.fleet.join(joiner, request?.0, joined, api.now()).await?;
    Ok(Json(Joined { name, spread_key }))
}

pub(super) async fn instructions(
    State(api): State<Api>,
    Member(agent): Member,
    headers: HeaderMap,
    Parameters(query): Parameters<InstructionsQuery>,
) -> Answer<Response> {
    let next_in = pull_interval(&api, &agent);
    admit_pull(&api, &agent, &headers, query.copy, next_in).await?;
    let now = api.now();
    let Controller { fleet, plans, .. } = &*api.controller;
    let release = query.version.as_deref().or_else(|| user_agent_release(&headers));
    fleet.note_build(&agent, release, query.supports.as_deref());
    let known = headers.get(header::IF_NONE_MATCH).and_then(|value| value.to_str().ok());
    let (version, instructions) = plans.instructions(&agent, &query, known, now).await?;

    let caching = [(header::ETAG, version), ask_again_in(next_in)];
    Ok(match instructions {
        Some(instructions) => (caching, Json(instructions)).into_response(),
        None => (StatusCode::NOT_MODIFIED, caching).into_response(),
    })
}

pub(super) async fn records(
    State(api): State<Api>,
    Member(agent): Member,
    request: Request,
) -> Answer<Json<Receipt>> {
    admit_upload(&api, &agent, request.headers(), pull_interval(&api, &agent))?;
    let cannot_retry = user_agent_release(request.headers()) == Some("0.1.0");
    let upload = api.guards.uploads.receive(&agent.identity.name, request).await?;
    let clock = api.controller.clock.read();
    let now = clock.latest();
    let ledgers = api.controller.ledgers.at(now).await?;
    let kept_since = ledgers.kept_since;
    let sender = agent.clone();
    let event_quota = api.controller.collector.event_quota.clone();
    let check = move |records: &[&RawValue]| {
        CheckedBatch::new(&ledgers.of(&sender), &event_quota, records, kept_since, now)
    };
    let (batch, reservation) = upload.read(check).await?;
    if batch.has_untimely && (clock.is_behind() || kept_since > now) {
        return Err(Refused::busy(StatusCode::SERVICE_UNAVAILABLE, WRONG_CLOCK, RETRY_AFTER));
    }
    // If the agent hangs up, its records still hold their memory until they are stored and counted.
    let collect = async move {
        let _reservation = reservation;
        api.controller.collector.collect(&agent, batch).await
    };
    let receipt = tokio::spawn(collect).await.map_err(anyhow::Error::new)??;
    // Such an agent never resends a rejected record, but it does resend a refused batch. It sends
    // its oldest records first, so those in the future hold back no others.
    match receipt.rejected.iter().find(|rejection| rejection.retry && cannot_retry) {
        Some(Rejection { error, .. }) => {
            let error = format!("a record must be sent again later: {error}");
            Err(Refused::busy(StatusCode::SERVICE_UNAVAILABLE, &error, RETRY_AFTER))
        }
        None => Ok(Json(receipt)),
    }
}

pub(super) async fn peer_keys(State(api): State<Api>, Peer(peer): Peer) -> Answer<Response> {
    let fleet = &api.controller.fleet;
    // The time is read first, so a peer seen after a key was made has been sent that key.
    let now = api.now();
    let keys = fleet.key_ring().await?.accepted(now);
    let noted = async {
        fleet.note_peer(peer, now).await?;
        fleet
            .advance_rotation(api.peers_fetch_every(), api.controller.clock.read().earliest())
            .await
    };
    if let Err(error) = noted.await {
        tracing::error!(error = %format_args!("{error:#}"), "cannot note a peer's call");
    }
    Ok(([ask_again_in(api.peers_fetch_every())], Json(keys)).into_response())
}

fn user_agent_release(headers: &HeaderMap) -> Option<&str> {
    headers.get(header::USER_AGENT)?.to_str().ok()?.strip_prefix("linegauge/")
}

/// A wrong clock must not make every agent new, which would also shorten the wait for a copy.
fn pull_interval(api: &Api, agent: &Agent) -> Duration {
    let is_new = api.date().duration_since(agent.joined()).abs() < NEW_AGENT;
    if is_new { api.pull_every.min(NEW_AGENT_PULL) } else { api.pull_every }
}

fn ask_again_in(wait: Duration) -> (HeaderName, String) {
    (header::CACHE_CONTROL, format!("private, max-age={}", wait.as_secs()))
}
