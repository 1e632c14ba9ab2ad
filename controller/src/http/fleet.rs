//! The routes by which operators see and change agents.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use linegauge_schemas::api::{AgentExport, AgentSummary, LabelChange, Redelivery};

use super::auth::Admin;
use super::inputs::Named;
use super::{Answer, Api};
use crate::maintenance;
use crate::storage::Agent;

pub(super) async fn change_labels(
    State(api): State<Api>,
    Admin(actor): Admin,
    change: Result<Json<LabelChange>, JsonRejection>,
) -> Answer<Json<AgentSummary>> {
    let agent = api.controller.fleet.change_labels(&actor, change?.0, api.date()).await?;
    summarise(&api, &agent).await.map(Json)
}

pub(super) async fn revoke(
    State(api): State<Api>,
    Admin(actor): Admin,
    Named { name }: Named,
) -> Answer<Json<AgentSummary>> {
    let agent = api.controller.fleet.revoke(&actor, name, api.date()).await?;
    summarise(&api, &agent).await.map(Json)
}

pub(super) async fn export(
    State(api): State<Api>,
    Admin(actor): Admin,
    Named { name }: Named,
) -> Answer<Json<AgentExport>> {
    let (agent, actions) = api.controller.fleet.export(&actor, name, api.now()).await?;
    Ok(Json(AgentExport {
        summary: summarise(&api, &agent).await?,
        label_history: agent.label_history,
        roster: agent.roster,
        demands: agent.demands.into_iter().map(|each| each.demand).collect(),
        actions,
    }))
}

pub(super) async fn erase(
    State(api): State<Api>,
    Admin(actor): Admin,
    Named { name }: Named,
) -> Answer<Json<AgentSummary>> {
    Ok(Json(api.controller.eraser.erase(&actor, name, api.now()).await?))
}

pub(super) async fn redeliver(
    State(api): State<Api>,
    Admin(actor): Admin,
) -> Answer<Json<Redelivery>> {
    Ok(Json(maintenance::redeliver(&api.controller.stores.registry, &actor, api.now()).await?))
}

async fn summarise(api: &Api, agent: &Agent) -> Answer<AgentSummary> {
    Ok(api.controller.plans.catalogue().await?.summarise(agent))
}
