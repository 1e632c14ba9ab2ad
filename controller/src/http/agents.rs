//! The routes that agents and peers use.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::{
    Batch, Instructions, InstructionsQuery, Join, Joined, MAX_BATCH_RECORDS, Receipt,
};
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::{PeerKey, Secret};
use ring::digest;

use super::access::{Joiner, Member, Peer};
use super::{Answer, Api, Refused, setting};

/// An agent that has just joined asks more often, since someone is probably setting it up.
const NEW_AGENT: SignedDuration = SignedDuration::from_mins(10);
const NEW_AGENT_PULL: Duration = Duration::from_secs(3);

pub(super) async fn join(
    State(api): State<Api>,
    Joiner(labels): Joiner,
    request: Result<Json<Join>, JsonRejection>,
) -> Answer<Json<Joined>> {
    let Json(Join { name, credential }) = request?;
    let digest = credential.digest();
    let name = name.unwrap_or_else(|| {
        format!("gw-{}", &digest[..12]).parse().expect("hexadecimal digits are valid in a name")
    });
    let registry = &api.controller.registry;
    registry
        .add_agent(
            Identity { name: name.clone(), spread_key: Secret::generate() },
            digest.clone(),
            labels,
            Timestamp::now(),
        )
        .await?;

    let taken = || {
        Refused::new(
            StatusCode::CONFLICT,
            format!("another agent is named {name:?}; choose another with --name"),
        )
    };
    let Identity { name, spread_key } =
        registry.agent_with_credential(digest).await?.ok_or_else(taken)?.identity;
    tracing::info!("agent {name} joined");
    Ok(Json(Joined { name, spread_key }))
}

pub(super) async fn instructions(
    State(api): State<Api>,
    Member(agent): Member,
    headers: HeaderMap,
    query: Result<Query<InstructionsQuery>, QueryRejection>,
) -> Answer<Response> {
    let Query(InstructionsQuery { ended_after }) = query?;
    let plans = api.controller.catalogue.current(&*api.controller.registry).await?;
    let mut assignments = plans.assignments(&agent);
    let peer_key = peer_key(&api).await?;

    let version = version(&assignments, &peer_key)?;
    let is_new = Timestamp::now().duration_since(agent.joined()) < NEW_AGENT;
    let next_in = if is_new { api.pull_every.min(NEW_AGENT_PULL) } else { api.pull_every };
    let caching = [
        (header::ETAG, version.clone()),
        (header::CACHE_CONTROL, format!("private, max-age={}", next_in.as_secs())),
    ];
    if headers.get(header::IF_NONE_MATCH).is_some_and(|known| *known == version) {
        return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
    }

    assignments.retain(|assignment| assignment.until.is_none() || assignment.until > ended_after);
    let assignments =
        assignments.into_iter().map(|assignment| plans.with_text(assignment)).collect();
    Ok((caching, Json(Instructions { assignments, peer_key: Some(peer_key) })).into_response())
}

pub(super) async fn records(
    State(api): State<Api>,
    Member(agent): Member,
    batch: Result<Json<Batch>, JsonRejection>,
) -> Answer<Json<Receipt>> {
    let Json(batch) = batch?;
    if batch.records.len() > MAX_BATCH_RECORDS {
        return Err(Refused::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a batch holds {MAX_BATCH_RECORDS} records at most"),
        ));
    }
    Ok(Json(api.controller.collect(&agent.identity.name, batch).await?))
}

pub(super) async fn peer_keys(State(api): State<Api>, _: Peer) -> Answer<Json<Vec<PeerKey>>> {
    Ok(Json(vec![peer_key(&api).await?]))
}

async fn peer_key(api: &Api) -> Answer<PeerKey> {
    Ok(PeerKey { id: 0, key: api.setting(setting::PEER_KEY).await? })
}

/// An entity tag for an agent's instructions. Revisions never change, so their numbers stand
/// for their text; a zone's rules can, with an upgrade.
fn version(assignments: &[Assignment], peer_key: &PeerKey) -> anyhow::Result<String> {
    let parts: Vec<_> = assignments
        .iter()
        .map(|each| (&each.plan.name, each.revision, each.since, each.until, &each.zone))
        .collect();
    let hash = digest::digest(&digest::SHA256, &serde_json::to_vec(&(parts, peer_key))?);
    Ok(format!("\"{}\"", hex::encode(&hash.as_ref()[..16])))
}
