//! The routes that change tokens, and those for the peers' key.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use linegauge_schemas::api::{IssuedToken, KeySummary, NewToken, Rotation, TokenSummary};

use super::auth::{Admin, Reader};
use super::inputs::Named;
use super::{Answer, Api};

pub(super) async fn create_token(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<NewToken>, JsonRejection>,
) -> Answer<Json<IssuedToken>> {
    Ok(Json(api.controller.fleet.create_token(&actor, request?.0, api.now()).await?))
}

pub(super) async fn revoke_token(
    State(api): State<Api>,
    Admin(actor): Admin,
    Named { name: id }: Named,
) -> Answer<Json<TokenSummary>> {
    Ok(Json(api.controller.fleet.revoke_token(&actor, id.to_string(), api.now()).await?))
}

pub(super) async fn keys(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<KeySummary>>> {
    Ok(Json(api.controller.fleet.key_ring().await?.summaries(api.now())))
}

pub(super) async fn rotate_key(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<Rotation>, JsonRejection>,
) -> Answer<Json<Vec<KeySummary>>> {
    api.controller.fleet.rotate_key(&actor, request?.0, api.now()).await?;
    keys(State(api), Reader).await
}
