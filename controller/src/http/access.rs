//! Who is calling. A handler names its caller among its arguments, so it cannot run without
//! the check, and the check comes before the body is read.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Secret;
use linegauge_schemas::api::Role;
use linegauge_schemas::plan::Labels;

use super::{Answer, Api, Refused};
use crate::storage::Agent;

/// An agent's calls are noted no more often than this, to spare the registry a write for each.
const SEEN_RESOLUTION: SignedDuration = SignedDuration::from_secs(20);

/// The holder of an administrator's token.
pub(super) struct Admin;

/// The holder of a peer's token.
pub(super) struct Peer;

/// The holder of a join token, with the labels that it gives.
pub(super) struct Joiner(pub(super) Labels);

/// An agent, by its own credential.
pub(super) struct Member(pub(super) Agent);

impl FromRequestParts<Api> for Admin {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        if api.local_admin != Some(digest(request)?) {
            labels_of_token(request, api, Role::Admin, "admin").await?;
        }
        Ok(Self)
    }
}

impl FromRequestParts<Api> for Peer {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        labels_of_token(request, api, Role::Peer, "peer").await.map(|_| Self)
    }
}

impl FromRequestParts<Api> for Joiner {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        labels_of_token(request, api, Role::Agent, "agent").await.map(Self)
    }
}

impl FromRequestParts<Api> for Member {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let registry = &api.controller.registry;
        let agent = registry.agent_with_credential(digest(request)?).await?;
        let agent = agent.ok_or_else(|| {
            unknown("no agent has this credential; join again with a new data folder")
        })?;
        let now = Timestamp::now();
        if now.duration_since(agent.last_seen).abs() >= SEEN_RESOLUTION {
            registry.mark_seen(agent.identity.name.clone(), now).await?;
        }
        Ok(Self(agent))
    }
}

async fn labels_of_token(
    request: &Parts,
    api: &Api,
    role: Role,
    role_name: &str,
) -> Answer<Labels> {
    let remedy = format!("make one with `linegauge token create --role {role_name}`");
    match api.controller.registry.token(digest(request)?).await? {
        Some(grants) if grants.role == role => Ok(grants.labels),
        Some(_) => Err(Refused::new(
            StatusCode::FORBIDDEN,
            format!("this token is for another role; {remedy}"),
        )),
        None => Err(unknown(&format!("this token is not known; {remedy}"))),
    }
}

/// The bearer may be a whole token, as an operator would paste it into curl, or its secret.
fn digest(request: &Parts) -> Answer<String> {
    let bearer = request
        .headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let secret = bearer.and_then(|text| {
        text.parse::<Secret>()
            .or_else(|_| text.parse().map(|token: linegauge_schemas::Token| token.secret))
            .ok()
    });
    secret.map(|secret| secret.digest()).ok_or_else(|| unknown("a bearer token is needed"))
}

fn unknown(message: &str) -> Refused {
    Refused::new(StatusCode::UNAUTHORIZED, message)
}
