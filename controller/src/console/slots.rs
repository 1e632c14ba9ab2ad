//! The slots of one hour, and one record in full.

use askama::Template;
use axum::extract::State;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::methods::Field;
use linegauge_schemas::record::Record;
use serde::Deserialize;

use super::session::Viewer;
use super::{ErrorPage, Page, format, show};
use crate::http::inputs::{Named, Parameters};
use crate::http::{Api, Refused};
use crate::ledger::View;
use crate::storage::Agent;

/// An hour can come twice, on the day that the clocks go back.
const MAX_LIST_LENGTH: SignedDuration = SignedDuration::from_hours(2);

#[derive(Deserialize)]
pub(super) struct TimeRange {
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
    range: Result<Parameters<TimeRange>, Refused>,
) -> Page {
    let Parameters(TimeRange { from, to }) = range?;
    let (agent, records) =
        entries(&api, &name, from, to.duration_since(from).min(MAX_LIST_LENGTH)).await?;
    let records = records.iter().map(|record| record.screened().into_owned()).collect();
    show(&Slots { agent, records })
}

#[derive(Deserialize)]
pub(super) struct RecordKey {
    slot: Timestamp,
    id: String,
}

#[derive(Template)]
#[template(path = "record.html")]
struct RecordPage {
    agent: Agent,
    record: Record,
    /// Each field of its result that has a single value, with that in words.
    fields: Vec<(&'static Field, String)>,
    json: String,
}

pub(super) async fn record(
    State(api): State<Api>,
    _: Viewer,
    Named { name }: Named,
    key: Result<Parameters<RecordKey>, Refused>,
) -> Page {
    let Parameters(RecordKey { slot, id }) = key?;
    let (agent, records) = entries(&api, &name, slot, SignedDuration::from_secs(1)).await?;
    let record = records.into_iter().find(|record| record.id.as_str() == id);
    let record = record.ok_or_else(|| Refused::not_found(format!("{name} has no such slot")))?;
    let json = serde_json::to_string_pretty(&record).map_err(anyhow::Error::new)?;
    let record = record.screened().into_owned();
    show(&RecordPage { agent, fields: fields_of(&record), json, record })
}

fn fields_of(record: &Record) -> Vec<(&'static Field, String)> {
    let fields = record.method.description().map_or(&[][..], |method| method.fields);
    fields.iter().filter_map(|field| Some((field, field.show(record.result.as_ref()?)?))).collect()
}

async fn entries(
    api: &Api,
    name: &Name,
    from: Timestamp,
    length: SignedDuration,
) -> Result<(Agent, Vec<Record>), ErrorPage> {
    let (agent, ledgers) =
        (api.controller.fleet.agent(name).await?, api.controller.ledgers.at(api.now()).await?);
    let query = LedgerQuery {
        from: Some(from),
        to: Some(from.checked_add(length).unwrap_or(from)),
        ..LedgerQuery::default()
    };
    let records = ledgers.of(&agent).pages(&query, View::Whole).all().await?;
    Ok((agent, records))
}
