//! The roster's routes.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use jiff::Timestamp;
use linegauge_schemas::api::{RosterHistory, RosterImported, RosterQuery};

use super::access::{Admin, Reader};
use super::inputs::Parameters;
use super::{Answer, Api, Refused};

pub(super) async fn import(
    State(api): State<Api>,
    admin: Admin,
    Parameters(options): Parameters<RosterQuery>,
    file: Result<Bytes, BytesRejection>,
) -> Answer<Json<RosterImported>> {
    let imported = api.controller.import_roster(file?, options.clone(), Timestamp::now()).await?;
    let imported = imported.map_err(|problems| Refused::problems("roster", problems))?;
    if imported.changed > 0 && !options.dry_run {
        let verb = if options.replace { "replaced" } else { "added to" };
        admin.did(&api, None, format!("{verb} the roster of {} agents", imported.changed)).await?;
    }
    Ok(Json(imported))
}

pub(super) async fn list(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<RosterHistory>>> {
    Ok(Json(api.controller.whole_roster().await?))
}
