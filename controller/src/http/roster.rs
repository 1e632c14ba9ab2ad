//! The roster's routes.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use linegauge_schemas::api::{RosterHistory, RosterImported, RosterQuery};

use super::auth::{Admin, Reader};
use super::inputs::Parameters;
use super::{Answer, Api};

pub(super) async fn import(
    State(api): State<Api>,
    Admin(actor): Admin,
    Parameters(options): Parameters<RosterQuery>,
    file: Result<Bytes, BytesRejection>,
) -> Answer<Json<RosterImported>> {
    Ok(Json(api.controller.fleet.import_roster(&actor, file?, options, api.now()).await?))
}

pub(super) async fn list(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<RosterHistory>>> {
    Ok(Json(api.controller.fleet.whole_roster().await?))
}
