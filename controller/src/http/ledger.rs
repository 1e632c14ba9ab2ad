//! The routes that read the ledger: listings, reports and exports.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use linegauge_report::{Report, render};
use linegauge_schemas::Name;
use linegauge_schemas::api::{ExportQuery, LedgerQuery, ReportFormat, ReportQuery, Selection};

use super::auth::Reader;
use super::inputs::Parameters;
use super::stream::stream;
use super::{Answer, Api};
use crate::storage::Agent;

pub(super) async fn ledger(
    State(api): State<Api>,
    _: Reader,
    Parameters(query): Parameters<LedgerQuery>,
) -> Answer<Response> {
    let only = api.only(query.agent.as_ref()).await?;
    Ok(stream("application/x-ndjson", |output| async move {
        api.controller.ledgers.list(&query, only, api.now(), &output).await
    }))
}

pub(super) async fn report(
    State(api): State<Api>,
    _: Reader,
    Parameters(selection): Parameters<Selection>,
    Parameters(query): Parameters<ReportQuery>,
) -> Answer<Response> {
    as_file(&api.report(&selection, &query).await?, query.format)
}

pub(crate) fn as_file(report: &Report, format: ReportFormat) -> Answer<Response> {
    let typed = |media_type| [(header::CONTENT_TYPE, media_type)];
    Ok(match format {
        ReportFormat::Csv => {
            (typed("text/csv; charset=utf-8"), render::csv(report)).into_response()
        }
        ReportFormat::Html => {
            (typed("text/html; charset=utf-8"), render::page(report)?).into_response()
        }
        _ => Json(report).into_response(),
    })
}

pub(super) async fn export(
    State(api): State<Api>,
    _: Reader,
    Parameters(selection): Parameters<Selection>,
    Parameters(query): Parameters<ExportQuery>,
) -> Answer<Response> {
    api.only(selection.agent.as_ref()).await?;
    let exporter = api.controller.ledgers.exporter(&selection, &query, api.now()).await?;
    Ok(stream(exporter.media_type(), |output| async move {
        api.controller.ledgers.export(&selection, exporter, &query, api.now(), &output).await
    }))
}

impl Api {
    pub(crate) async fn report(
        &self,
        selection: &Selection,
        query: &ReportQuery,
    ) -> Answer<Report> {
        let now = self.now();
        let terms = self.controller.ledgers.terms(selection, query, now).await?;
        let only = self.only(selection.agent.as_ref()).await?;
        let _turn = self.guards.reports.acquire().await.map_err(anyhow::Error::new)?;
        Ok(self.controller.ledgers.report(terms, only, now).await?)
    }

    async fn only(&self, agent: Option<&Name>) -> Answer<Option<Agent>> {
        match agent {
            Some(name) => Ok(Some(self.controller.fleet.agent(name).await?)),
            None => Ok(None),
        }
    }
}
