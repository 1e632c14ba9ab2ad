//! The routes by which operators say what the fleet is to run: plans, suppressions and demands.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::{BytesRejection, JsonRejection};
use linegauge_schemas::api::{Applied, Demand, NewDemand, Rollout, Suppressed, Suppression};

use super::auth::{Admin, Reader};
use super::inputs::{Named, Parameters};
use super::{Answer, Api};

pub(super) async fn apply(
    State(api): State<Api>,
    Admin(actor): Admin,
    Parameters(Rollout { rollout }): Parameters<Rollout>,
    file: Result<Bytes, BytesRejection>,
) -> Answer<Json<Applied>> {
    Ok(Json(api.controller.plans.apply(&actor, &file?, rollout, api.date()).await?))
}

pub(super) async fn suppress(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<Suppression>, JsonRejection>,
) -> Answer<Json<Suppressed>> {
    Ok(Json(api.controller.plans.suppress(&actor, request?.0, api.now()).await?))
}

pub(super) async fn suppressions(
    State(api): State<Api>,
    _: Reader,
) -> Answer<Json<Vec<Suppression>>> {
    Ok(Json(api.controller.stores.registry.suppressions().await?))
}

pub(super) async fn lift(
    State(api): State<Api>,
    Admin(actor): Admin,
    Named { name }: Named,
) -> Answer<Json<Suppression>> {
    Ok(Json(api.controller.plans.lift(&actor, name, api.now()).await?))
}

pub(super) async fn demand(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<NewDemand>, JsonRejection>,
) -> Answer<Json<Demand>> {
    Ok(Json(api.controller.plans.demand(&actor, request?.0, api.now()).await?))
}
