//! The routes that operators use.

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::rejection::{BytesRejection, JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use jiff::Timestamp;
use linegauge_schemas::api::{
    AgentSummary, Applied, IssuedToken, LabelChange, LedgerQuery, NewToken, PlanRevision,
};
use linegauge_schemas::plan::{Labels, Plan, ZONE_LABEL};
use linegauge_schemas::{Name, Secret, Token};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::access::Admin;
use super::{Answer, Api, Refused, setting};
use crate::catalogue::Plans;
use crate::fleet::Fleet;
use crate::ledger::Ledger;
use crate::storage::Agent;
use crate::{Controller, find_zone};

pub(super) async fn create_token(
    State(api): State<Api>,
    _: Admin,
    request: Result<Json<NewToken>, JsonRejection>,
) -> Answer<Json<IssuedToken>> {
    let Json(grants) = request?;
    check_zone(&grants.labels)?;
    let url = api.setting(setting::URL).await?;
    let authority = api.setting(setting::AUTHORITY).await?.parse().map_err(anyhow::Error::new)?;
    let token = Token { url, authority, secret: Secret::generate() };
    api.controller.registry.add_token(token.secret.digest(), grants, Timestamp::now()).await?;
    Ok(Json(IssuedToken { token }))
}

pub(super) async fn apply_plan(
    State(api): State<Api>,
    _: Admin,
    file: Result<Bytes, BytesRejection>,
) -> Answer<Json<Applied>> {
    let checked = Plan::check(&file?, &find_zone, Timestamp::now())?;
    let (plan, registry) = (checked.plan, &*api.controller.registry);
    let (revision, changed) =
        registry.add_revision(plan.name.clone(), checked.source, Timestamp::now()).await?;

    let mut applied =
        Applied { plan: plan.name.clone(), revision, changed, agents: 0, agents_without_zone: 0 };
    let mut fleet = Fleet::new(registry);
    while let Some(agent) = fleet.next().await? {
        match plan.zone_for(agent.labels()) {
            _ if !plan.selects(agent.labels()) => {}
            Some(_) => applied.agents += 1,
            None => applied.agents_without_zone += 1,
        }
    }
    Ok(Json(applied))
}

pub(super) async fn plans(State(api): State<Api>, _: Admin) -> Answer<Json<Vec<PlanRevision>>> {
    Ok(Json(api.controller.registry.revisions(0).await?))
}

pub(super) async fn agents(
    State(Api { controller, .. }): State<Api>,
    _: Admin,
) -> Answer<Json<Vec<AgentSummary>>> {
    let plans = controller.catalogue.current(&*controller.registry).await?;
    let mut summaries = Vec::new();
    let mut fleet = Fleet::new(&*controller.registry);
    while let Some(agent) = fleet.next().await? {
        summaries.push(summarise(&agent, &plans));
    }
    Ok(Json(summaries))
}

pub(super) async fn change_labels(
    State(Api { controller, .. }): State<Api>,
    _: Admin,
    change: Result<Json<LabelChange>, JsonRejection>,
) -> Answer<Json<AgentSummary>> {
    let Json(change) = change?;
    check_zone(&change.set)?;
    let unknown = no_such_agent(&change.agent);
    let agent =
        controller.registry.change_labels(change, Timestamp::now()).await?.ok_or(unknown)?;
    Ok(Json(summarise(&agent, &*controller.catalogue.current(&*controller.registry).await?)))
}

/// Streams the ledger. A failure part way breaks the response off, so that a part cannot be
/// taken for the whole.
pub(super) async fn ledger(
    State(Api { controller, .. }): State<Api>,
    _: Admin,
    query: Result<Query<LedgerQuery>, QueryRejection>,
) -> Answer<impl IntoResponse> {
    let Query(query) = query?;
    let only = match &query.agent {
        Some(name) => Some(
            controller.registry.agent(name.clone()).await?.ok_or_else(|| no_such_agent(name))?,
        ),
        None => None,
    };
    let (pages, receiver) = mpsc::channel(2);
    let output = pages.clone();
    let writer =
        tokio::spawn(async move { write_ledger(&controller, only, &query, &output).await });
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
    let plans = controller.catalogue.current(&*controller.registry).await?;
    let now = Timestamp::now();
    let mut fleet = only.map_or_else(|| Fleet::new(&*controller.registry), Fleet::of_one);
    while let Some(agent) = fleet.next().await? {
        let ledger = Ledger {
            store: &*controller.records,
            agent: &agent.identity,
            assignments: plans.assignments(&agent),
            now,
        };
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

fn summarise(agent: &Agent, plans: &Plans) -> AgentSummary {
    let current =
        plans.assignments(agent).into_iter().filter(|assignment| assignment.until.is_none());
    AgentSummary {
        agent: agent.identity.name.clone(),
        labels: agent.labels().clone(),
        joined: agent.joined(),
        last_seen: agent.last_seen,
        plans: current.map(|assignment| assignment.plan.name.clone()).collect(),
    }
}

/// A mistyped zone would quietly leave an agent out of every plan that needs it.
fn check_zone(labels: &Labels) -> Answer<()> {
    match labels.iter().find(|(key, zone)| key.as_str() == ZONE_LABEL && find_zone(zone).is_none())
    {
        Some((_, zone)) => Err(Refused::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("unknown time zone {zone:?}; use a name such as Europe/London"),
        )),
        None => Ok(()),
    }
}

fn no_such_agent(name: &Name) -> Refused {
    Refused::new(
        StatusCode::NOT_FOUND,
        format!("no agent is named {name:?}; `linegauge agents` lists them"),
    )
}
