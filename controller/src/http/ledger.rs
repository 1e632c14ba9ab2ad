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
use linegauge_schemas::calendar::Moment;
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
    let (plans, period) = (api.controller.plans().await?, selection.widest_period());
    let past = period.start..period.end.min(Timestamp::now());
    let plans_with = |method: &Method| plans.with_tests(method, selection.plan.as_ref(), &past);
    let is_usac = matches!(query.format, ExportFormat::UsacSpeed | ExportFormat::UsacLatency);
    let method = match (query.format, query.method) {
        _ if is_usac && query.pseudonymous => {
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
        (ExportFormat::UsacSpeed, None) if plans_with(&Method::Tcp).is_empty() => {
            Some(Method::Capacity)
        }
        (ExportFormat::UsacSpeed, None) => Some(Method::Tcp),
        (ExportFormat::UsacSpeed, Some(method @ (Method::Tcp | Method::Capacity))) => Some(method),
        (ExportFormat::UsacLatency, None | Some(Method::Latency)) => Some(Method::Latency),
        (ExportFormat::UsacSpeed | ExportFormat::UsacLatency, Some(method)) => {
            return Err(Refused::mistaken(format!("this format has no place for {method} tests")));
        }
        (_, method) => method,
    };
    let mixed = method.iter().filter(|_| is_usac).map(plans_with).find(|plans| plans.len() > 1);
    if let Some(plans) = mixed {
        let names: Vec<_> = plans.iter().map(Name::as_str).collect();
        return Err(Refused::mistaken(format!(
            "the file cannot say which plan a test is of; choose one of {} with --plan",
            names.join(", ")
        )));
    }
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
        if terms.selection.widest_period().end <= kept_since {
            return Err(Refused::mistaken(format!(
                "the records before {kept_since} have been removed"
            )));
        }
        let [earliest, latest] = terms.selection.from.map_or([Timestamp::MIN; 2], Moment::span);
        if earliest < kept_since {
            terms.selection.from = Some(kept_since.max(latest).into());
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
