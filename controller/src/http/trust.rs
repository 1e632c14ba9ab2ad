//! The routes for tokens, for the peers' key, and for the log of operators' actions.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::{
    Action, IssuedToken, KeySummary, NewToken, Role, Rotation, TokenSummary,
};
use linegauge_schemas::units::Interval;
use linegauge_schemas::{Secret, Token};

use super::access::{Admin, Reader};
use super::fleet::check_labels;
use super::inputs::Named;
use super::{Answer, Api, Refused};
use crate::storage::setting;

const DAY: Duration = Duration::from_hours(24);

/// Longer than an agent loads the line without hearing from its controller.
const USUAL_GRACE: Duration = DAY.saturating_mul(30);

/// A peer tries each key on every latency probe.
const MOST_KEYS: usize = 8;

pub(super) async fn create_token(
    State(api): State<Api>,
    admin: Admin,
    request: Result<Json<NewToken>, JsonRejection>,
) -> Answer<Json<IssuedToken>> {
    let Json(request) = request?;
    check_labels(&request.labels)?;
    if request.uses.is_some_and(|uses| uses == 0 || request.role != Role::Agent) {
        return Err(Refused::mistaken(
            "uses count the agents that join, from 1, so only an agent's token has them",
        ));
    }
    let registry = &api.controller.registry;
    let (Some(url), Some(authority)) =
        (registry.setting(setting::URL).await?, registry.setting(setting::AUTHORITY).await?)
    else {
        let remedy = "it has not finished starting; run `linegauge serve` first";
        return Err(Refused::new(StatusCode::SERVICE_UNAVAILABLE, remedy));
    };
    let authority = authority.parse().map_err(anyhow::Error::new)?;
    let token = Token { url, authority, secret: Secret::generate() };
    let summary = new_token(request, token.id(), Timestamp::now());
    registry.add_token(token.secret.digest(), summary.clone()).await?;
    admin
        .did(&api, None, format!("created {} token {}", summary.role.as_str(), summary.id))
        .await?;
    Ok(Json(IssuedToken { token, summary }))
}

/// A peer's token lasts, since one that ran out would miss the next key without anyone noticing.
pub(crate) fn new_token(request: NewToken, id: String, now: Timestamp) -> TokenSummary {
    let NewToken { role, labels, expires, uses, note } = request;
    let lifetime = match (expires, role) {
        (Some(given), _) => given.0.map(Interval::get),
        (None, Role::Peer) => None,
        (None, Role::Agent) => Some(30 * DAY),
        (None, _) => Some(365 * DAY),
    };
    let expires = lifetime.map(|lifetime| now + lifetime);
    TokenSummary { id, role, labels, note, created: now, expires, used: 0, uses, revoked: None }
}

pub(super) async fn tokens(State(api): State<Api>, _: Admin) -> Answer<Json<Vec<TokenSummary>>> {
    Ok(Json(api.controller.registry.tokens().await?))
}

pub(super) async fn revoke_token(
    State(api): State<Api>,
    admin: Admin,
    Named { name: id }: Named,
) -> Answer<Json<TokenSummary>> {
    let token = api.controller.registry.revoke_token(id.to_string(), Timestamp::now()).await?;
    let token = token.ok_or_else(|| {
        Refused::absent("no token has this id; `linegauge token list` shows them")
    })?;
    admin.did(&api, None, format!("revoked token {}", token.id)).await?;
    Ok(Json(token))
}

pub(super) async fn keys(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<KeySummary>>> {
    Ok(Json(api.controller.key_ring().await?.summaries(Timestamp::now())))
}

pub(super) async fn rotate_key(
    State(api): State<Api>,
    admin: Admin,
    request: Result<Json<Rotation>, JsonRejection>,
) -> Answer<Json<Vec<KeySummary>>> {
    let (grace, now) = (request?.grace.unwrap_or(USUAL_GRACE.into()), Timestamp::now());
    let ring = api.controller.key_ring().await?;
    let live = ring.summaries(now);
    if live.len() >= MOST_KEYS && !grace.get().is_zero() {
        return Err(Refused::mistaken(format!(
            "peers accept {MOST_KEYS} keys already; wait for one to retire, or give a grace of 0"
        )));
    }
    let length = SignedDuration::try_from(grace.get()).map_err(anyhow::Error::new)?;
    if live.iter().any(|key| key.issued.is_none())
        || !api.controller.add_key(&ring, length, now).await?
    {
        return Err(Refused::new(
            StatusCode::CONFLICT,
            "the last new key is still on its way to the peers",
        ));
    }
    admin.did(&api, None, format!("rotated the peers' key, with a grace of {grace}")).await?;
    keys(State(api), Reader).await
}

pub(super) async fn audit(State(api): State<Api>, _: Admin) -> Answer<Json<Vec<Action>>> {
    Ok(Json(api.controller.registry.actions(None).await?))
}
