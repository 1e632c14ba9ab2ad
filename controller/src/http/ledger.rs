//! The routes that read the ledger: listings, reports and exports.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use linegauge_report::export::Exporter;
use linegauge_report::{Report, Terms, render};
use linegauge_schemas::Name;
use linegauge_schemas::api::{
    ExportFormat, ExportQuery, LedgerQuery, ReportFormat, ReportQuery, Selection,
};
use linegauge_schemas::methods::Method;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::access::Reader;
use super::inputs::Parameters;
use super::{Answer, Api, Refused};
use crate::publishing::Pieces;
use crate::storage::Agent;

pub(super) async fn ledger(
    State(api): State<Api>,
    _: Reader,
    Parameters(query): Parameters<LedgerQuery>,
) -> Answer<Response> {
    let only = api.only(query.agent.as_ref()).await?;
    Ok(stream("application/x-ndjson", |output| async move {
        api.controller.list(&query, only, &output).await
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

pub(super) fn as_file(report: &Report, format: ReportFormat) -> Answer<Response> {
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
    api.require_plan(selection.plan.as_ref()).await?;
    let method = match (query.format, query.method) {
        (ExportFormat::UsacSpeed | ExportFormat::UsacLatency, _) if query.pseudonymous => {
            return Err(Refused::mistaken(
                "USAC's files name each location, so they cannot be pseudonymous",
            ));
        }
        (_, Some(Method::Other(word))) => {
            return Err(Refused::mistaken(format!(
                "unknown method {word:?}; use capacity, mbm, rpm, tcp or latency"
            )));
        }
        // One file never mixes layers.
        (ExportFormat::UsacSpeed, None) => {
            let (plans, period) = (api.controller.plans().await?, selection.widest_period());
            let past = period.start..period.end.min(Timestamp::now());
            Some(if plans.have_planned(&Method::Tcp, selection.plan.as_ref(), &past) {
                Method::Tcp
            } else {
                Method::Capacity
            })
        }
        (ExportFormat::UsacSpeed, Some(method @ (Method::Tcp | Method::Capacity))) => Some(method),
        (ExportFormat::UsacLatency, None | Some(Method::Latency)) => Some(Method::Latency),
        (ExportFormat::UsacSpeed | ExportFormat::UsacLatency, Some(method)) => {
            return Err(Refused::mistaken(format!("this format has no place for {method} tests")));
        }
        (_, method) => method,
    };
    let exporter = Exporter::new(query.format, method);
    Ok(stream(exporter.media_type(), |output| async move {
        api.controller.export(&selection, exporter, query.pseudonymous, &output).await
    }))
}

impl Api {
    pub(super) async fn report(
        &self,
        selection: &Selection,
        query: &ReportQuery,
    ) -> Answer<Report> {
        let now = Timestamp::now();
        let mut terms = Terms::new(selection, query, now).map_err(Refused::mistaken)?;
        // The report must not claim a period whose records have been removed.
        let kept_since = self.controller.standing().await?.kept_since;
        if terms.selection.widest_period().start < kept_since {
            terms.selection.from = Some(kept_since.into());
        }
        let only = self.only(selection.agent.as_ref()).await?;
        self.require_plan(selection.plan.as_ref()).await?;
        let _turn = self.guards.reports.acquire().await.map_err(anyhow::Error::new)?;
        Ok(self.controller.report(terms, only, now).await?)
    }

    async fn only(&self, agent: Option<&Name>) -> Answer<Option<Agent>> {
        match agent {
            Some(name) => self.agent(name).await.map(Some),
            None => Ok(None),
        }
    }

    async fn require_plan(&self, plan: Option<&Name>) -> Answer<()> {
        let plans = self.controller.plans().await?;
        match plan.filter(|name| plans.newest(name).is_none()) {
            Some(name) => Err(Refused::absent(format!(
                "no plan is named {name:?}; `linegauge plan list` shows them"
            ))),
            None => Ok(()),
        }
    }
}

/// A failure part way breaks the response off, so that a part cannot be taken for the whole.
fn stream<F>(media_type: &'static str, write: impl FnOnce(Pieces) -> F) -> Response
where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let (pieces, receiver) = mpsc::channel(2);
    let writer = tokio::spawn(write(pieces.clone()));
    tokio::spawn(async move {
        if let Err(error) = writer.await.unwrap_or_else(|panic| Err(panic.into()))
            && !pieces.is_closed()
        {
            tracing::error!("reading the ledger failed: {error:#}");
            pieces.send(Err(error)).await.ok();
        }
    });
    ([(header::CONTENT_TYPE, media_type)], Body::from_stream(ReceiverStream::new(receiver)))
        .into_response()
}
