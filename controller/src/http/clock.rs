//! The routes by which operators see, confirm and recover the controller's clock.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use linegauge_schemas::api::{ClockConfirmation, ClockRecovery, ClockStatus};

use super::auth::{Admin, Reader};
use super::{Answer, Api};
use crate::controller::Controller;
use crate::maintenance::{clock_status, confirm_clock, recover_clock};

pub(super) async fn status(State(api): State<Api>, _: Reader) -> Answer<Json<ClockStatus>> {
    let Controller { stores, clock, .. } = &*api.controller;
    Ok(Json(clock_status(&stores.registry, clock).await?))
}

pub(super) async fn confirm(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<ClockConfirmation>, JsonRejection>,
) -> Answer<Json<ClockStatus>> {
    let Controller { stores, clock, .. } = &*api.controller;
    Ok(Json(confirm_clock(&stores.registry, clock, &actor, request?.0).await?))
}

pub(super) async fn recover(
    State(api): State<Api>,
    Admin(actor): Admin,
    request: Result<Json<ClockRecovery>, JsonRejection>,
) -> Answer<Json<ClockStatus>> {
    let Controller { stores, clock, .. } = &*api.controller;
    Ok(Json(recover_clock(stores, clock, &actor, request?.0).await?))
}
