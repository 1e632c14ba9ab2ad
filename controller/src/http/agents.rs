//! The routes that agents and peers use.

use std::time::Duration;

use axum::Json;
use axum::extract::rejection::JsonRejection;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Secret;
use linegauge_schemas::api::{InstructionsQuery, Join, Joined, Receipt};
use linegauge_schemas::calendar::Identity;

use super::access::{Joiner, Member, Peer, require_unexpired, require_unrevoked};
use super::inputs::Parameters;
use super::{Answer, Api, Refused};
use crate::collector::Sifted;
use crate::storage::Admission;

/// An agent that has just joined asks more often, since someone is probably setting it up.
const NEW_AGENT: SignedDuration = SignedDuration::from_mins(10);
const NEW_AGENT_PULL: Duration = Duration::from_secs(3);

pub(super) async fn join(
    State(api): State<Api>,
    Joiner(token, token_digest): Joiner,
    request: Result<Json<Join>, JsonRejection>,
) -> Answer<Json<Joined>> {
    let Json(Join { name, credential }) = request?;
    let (registry, digest) = (&api.controller.registry, credential.digest());
    let name = name.unwrap_or_else(|| {
        format!("gw-{}", &digest[..12]).parse().expect("hexadecimal digits are valid in a name")
    });
    let mut admission = Admission::Taken;
    if registry.agent_with_credential(digest.clone()).await?.is_none() {
        require_unexpired(&token)?;
        let identity = Identity { name: name.clone(), spread_key: Secret::generate() };
        let joined = api.backdate_joins.unwrap_or_else(Timestamp::now);
        admission = registry.add_agent(identity, digest.clone(), token_digest, joined).await?;
    }

    let agent = registry.agent_with_credential(digest).await?.ok_or_else(|| match admission {
        Admission::TokenUsedUp => Refused::new(
            StatusCode::UNAUTHORIZED,
            "this token is used up; make another with `linegauge token create`",
        ),
        _ => Refused::new(
            StatusCode::CONFLICT,
            format!("another agent is named {name:?}; choose another with --name"),
        ),
    })?;
    require_unrevoked(&agent)?;
    let Identity { name, spread_key } = agent.identity;
    tracing::info!("agent {name} joined with token {}", token.id);
    Ok(Json(Joined { name, spread_key }))
}

pub(super) async fn instructions(
    State(api): State<Api>,
    Member(agent): Member,
    headers: HeaderMap,
    Parameters(query): Parameters<InstructionsQuery>,
) -> Answer<Response> {
    let now = Timestamp::now();
    let known = headers.get(header::IF_NONE_MATCH).and_then(|known| known.to_str().ok());
    let (version, instructions) = api.controller.instructions(&agent, &query, known, now).await?;

    let is_new = now.duration_since(agent.joined()) < NEW_AGENT;
    let next_in = if is_new { api.pull_every.min(NEW_AGENT_PULL) } else { api.pull_every };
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
    let upload = api.guards.uploads.receive(&agent.identity.name, request).await?;
    let (name, kept_since) =
        (agent.identity.name.clone(), api.controller.standing().await?.kept_since);
    let (sifted, room) = upload
        .read(move |records| Sifted::new(&name, records, kept_since, Timestamp::now()))
        .await?;
    // If the agent hangs up, its records still take room until they are stored, and are counted.
    let collect = async move {
        let (controller, name) = (&api.controller, &agent.identity.name);
        let receipt = controller.collect(&agent, sifted).await.inspect(|_| drop(room))?;
        // It may have been erased while its batch was on the way.
        if controller.registry.agent(name.clone()).await?.is_none() {
            controller.erase_records(name).await?;
        }
        anyhow::Ok(receipt)
    };
    Ok(Json(tokio::spawn(collect).await.map_err(anyhow::Error::new)??))
}

pub(super) async fn peer_keys(State(api): State<Api>, Peer(peer): Peer) -> Answer<Response> {
    // The time is read first, so a peer seen after a key was made has been sent that key.
    let (controller, now) = (&api.controller, Timestamp::now());
    let keys = controller.key_ring().await?.accepted(now);
    let noted = async {
        controller.registry.mark_peer_seen(peer, now).await?;
        controller.advance_rotation(api.peers_fetch_every(), now).await
    };
    noted.await.unwrap_or_else(|error| tracing::error!("cannot note a peer's call: {error:#}"));
    Ok(([ask_again_in(api.peers_fetch_every())], Json(keys)).into_response())
}

fn ask_again_in(wait: Duration) -> (HeaderName, String) {
    (header::CACHE_CONTROL, format!("private, max-age={}", wait.as_secs()))
}
