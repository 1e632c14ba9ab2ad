//! Listing the ledger.

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use jiff::Timestamp;
use linegauge_schemas::api::LedgerQuery;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::access::Reader;
use super::{Answer, Api};
use crate::Controller;
use crate::fleet::Fleet;
use crate::storage::Agent;

/// Streams the ledger. A failure part way breaks the response off, so that a part cannot be
/// taken for the whole.
pub(super) async fn ledger(
    State(api): State<Api>,
    _: Reader,
    query: Result<Query<LedgerQuery>, QueryRejection>,
) -> Answer<impl IntoResponse> {
    let Query(query) = query?;
    let only = match &query.agent {
        Some(name) => Some(api.agent(name).await?),
        None => None,
    };
    let (pages, receiver) = mpsc::channel(2);
    let output = pages.clone();
    let writer =
        tokio::spawn(async move { write_ledger(&api.controller, only, &query, &output).await });
    tokio::spawn(async move {
        if let Err(error) = writer.await.unwrap_or_else(|panic| Err(panic.into()))
            && !pages.is_closed()
        {
            tracing::error!("listing the ledger failed: {error:#}");
            pages.send(Err(error)).await.ok();
        }
    });
    Ok((
        [(header::CONTENT_TYPE, "application/x-ndjson")],
        Body::from_stream(ReceiverStream::new(receiver)),
    ))
}

async fn write_ledger(
    controller: &Controller,
    only: Option<Agent>,
    query: &LedgerQuery,
    pages: &mpsc::Sender<anyhow::Result<Vec<u8>>>,
) -> anyhow::Result<()> {
    let ledgers = controller.ledgers(Timestamp::now()).await?;
    let mut fleet = only.map_or_else(|| Fleet::new(&*controller.registry), Fleet::of_one);
    while let Some(agent) = fleet.next().await? {
        let ledger = ledgers.of(&agent);
        let mut from = Timestamp::MIN;
        while let Some(slots) = ledger.next_page(query, from).await? {
            from = slots.end;
            let mut lines = Vec::new();
            for record in ledger.entries(query, slots).await? {
                serde_json::to_writer(&mut lines, &record)?;
                lines.push(b'\n');
            }
            pages.send(Ok(lines)).await?;
        }
    }
    Ok(())
}
