//! Receiving a roster.

use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use linegauge_schemas::api::{MAX_ROSTER_BYTES, RosterImported, RosterQuery};
use tokio::sync::OwnedSemaphorePermit;
use tokio_stream::StreamExt;

use super::auth::Admin;
use super::inputs::Parameters;
use super::{Answer, Api, Refused};

/// How long an import waits for the one before it.
const TURN_TIMEOUT: Duration = Duration::from_secs(30);

/// A file, and the turn that it keeps for as long as it is in memory.
struct Received {
    file: Vec<u8>,
    _turn: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Received {
    fn as_ref(&self) -> &[u8] {
        &self.file
    }
}

pub(super) async fn import(
    State(api): State<Api>,
    Admin(actor): Admin,
    Parameters(options): Parameters<RosterQuery>,
    request: Request,
) -> Answer<Json<RosterImported>> {
    let turn = tokio::time::timeout(TURN_TIMEOUT, api.guards.imports.clone().acquire_owned()).await;
    let busy = "another roster is being imported; try again when it is done";
    let turn =
        turn.map_err(|_| Refused::busy(StatusCode::SERVICE_UNAVAILABLE, busy, TURN_TIMEOUT))?;
    let file = Received { _turn: turn.map_err(anyhow::Error::new)?, file: receive(request).await? };
    Ok(Json(api.controller.fleet.import_roster(&actor, file, options, api.date()).await?))
}

async fn receive(request: Request) -> Answer<Vec<u8>> {
    let mut pieces = request.into_body().into_data_stream();
    let mut file = Vec::new();
    while let Some(piece) = pieces.next().await {
        let piece =
            piece.map_err(|error| Refused::new(StatusCode::BAD_REQUEST, error.to_string()))?;
        if file.len() + piece.len() > MAX_ROSTER_BYTES {
            let message = format!(
                "the roster is over {} MiB, the limit of one request; `linegauge roster import` sends a larger one in parts",
                MAX_ROSTER_BYTES >> 20
            );
            return Err(Refused::new(StatusCode::PAYLOAD_TOO_LARGE, message));
        }
        file.extend_from_slice(&piece);
    }
    Ok(file)
}
