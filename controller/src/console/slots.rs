//! The slots of one hour, and one record in full.

use askama::Template;
use axum::extract::State;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::record::Record;
use serde::Deserialize;

use super::session::Viewer;
use super::{ErrorPage, Page, format, show};
use crate::http::inputs::{Named, Parameters};
use crate::http::{Api, Refused};
use crate::storage::Agent;

/// An hour can come twice, on the day that the clocks go back.
const MAX_LIST_LENGTH: SignedDuration = SignedDuration::from_hours(2);

#[derive(Deserialize)]
pub(super) struct Stretch {
    from: Timestamp,
    to: Timestamp,
}

#[derive(Template)]
#[template(path = "slots.html")]
struct Slots {
    agent: Agent,
    records: Vec<Record>,
}

pub(super) async fn list(
    State(api): State<Api>,
    _: Viewer,
    Named { name }: Named,
    stretch: Result<Parameters<Stretch>, Refused>,
) -> Page {
    let Parameters(Stretch { from, to }) = stretch?;
    let (agent, records) =
        entries(&api, &name, from, to.duration_since(from).min(MAX_LIST_LENGTH)).await?;
    show(&Slots { agent, records })
}

#[derive(Deserialize)]
pub(super) struct Which {
    slot: Timestamp,
    id: String,
}

#[derive(Template)]
#[template(path = "record.html")]
struct RecordPage {
    agent: Agent,
    record: Record,
    json: String,
}

pub(super) async fn record(
    State(api): State<Api>,
    _: Viewer,
    Named { name }: Named,
    which: Result<Parameters<Which>, Refused>,
) -> Page {
    let Parameters(Which { slot, id }) = which?;
    let (agent, records) = entries(&api, &name, slot, SignedDuration::from_secs(1)).await?;
    let record = records.into_iter().find(|record| record.id.as_str() == id);
    let record = record.ok_or_else(|| Refused::not_found(format!("{name} has no such slot")))?;
    show(&RecordPage {
        agent,
        json: serde_json::to_string_pretty(&record).map_err(anyhow::Error::new)?,
        record,
    })
}

async fn entries(
    api: &Api,
    name: &Name,
    from: Timestamp,
    length: SignedDuration,
) -> Result<(Agent, Vec<Record>), ErrorPage> {
    let (agent, ledgers) = (
        api.controller.fleet.agent(name).await?,
        api.controller.ledgers.at(Timestamp::now()).await?,
    );
    let query = LedgerQuery {
        from: Some(from),
        to: Some(from.checked_add(length).unwrap_or(from)),
        ..LedgerQuery::default()
    };
    let records = ledgers.of(&agent).pages(&query).all().await?;
    Ok((agent, records))
}
