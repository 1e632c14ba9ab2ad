//! The routes by which operators see and change agents.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{AgentExport, AgentSummary, LabelChange};
use linegauge_schemas::plan::{Labels, Tier, ZONE_LABEL};

use super::access::{Admin, Reader};
use super::inputs::Named;
use super::{Answer, Api, Refused};
use crate::catalogue::Plans;
use crate::find_zone;
use crate::fleet::Fleet;
use crate::storage::Agent;

pub(super) async fn agents(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<AgentSummary>>> {
    let plans = api.controller.plans().await?;
    let mut summaries = Vec::new();
    let mut fleet = Fleet::new(&api.controller.registry);
    while let Some(agent) = fleet.next().await? {
        summaries.push(summarise(&agent, &plans));
    }
    Ok(Json(summaries))
}

pub(super) async fn change_labels(
    State(api): State<Api>,
    admin: Admin,
    change: Result<Json<LabelChange>, JsonRejection>,
) -> Answer<Json<AgentSummary>> {
    let Json(change) = change?;
    check_labels(&change.set)?;
    let name = change.agent.clone();
    let is_changed = |label: &Name| change.set.contains_key(label) || change.remove.contains(label);
    if let Some(fact) = api.agent(&name).await?.roster.iter().find(|fact| is_changed(&fact.label)) {
        return Err(Refused::mistaken(format!(
            "the roster gives {name} its {}; import a row with the new value",
            fact.label
        )));
    }
    api.controller.registry.change_labels(change, Timestamp::now()).await?;
    let summary = summary_of(&api, &name).await?;
    admin.did(&api, Some(&name), format!("set its labels to {:?}", summary.labels)).await?;
    Ok(summary)
}

pub(super) async fn revoke(
    State(api): State<Api>,
    admin: Admin,
    Named { name }: Named,
) -> Answer<Json<AgentSummary>> {
    api.controller.registry.revoke_agent(&name, Timestamp::now()).await?;
    let summary = summary_of(&api, &name).await?;
    admin.did(&api, Some(&name), "revoked its credential".to_owned()).await?;
    Ok(summary)
}

pub(super) async fn export(
    State(api): State<Api>,
    admin: Admin,
    Named { name }: Named,
) -> Answer<Json<AgentExport>> {
    let agent = api.agent(&name).await?;
    admin.did(&api, Some(&name), "exported its data".to_owned()).await?;
    Ok(Json(AgentExport {
        summary: summarise(&agent, &*api.controller.plans().await?),
        label_history: agent.label_history,
        roster: agent.roster,
        demands: agent.demands.into_iter().map(|each| each.demand).collect(),
        actions: api.controller.registry.actions(Some(&name)).await?,
    }))
}

/// The agent is shut out first and forgotten last, so an erasure that fails can be repeated.
pub(super) async fn erase(
    State(api): State<Api>,
    admin: Admin,
    Named { name }: Named,
) -> Answer<Json<AgentSummary>> {
    let controller = &api.controller;
    controller.registry.revoke_agent(&name, Timestamp::now()).await?;
    let summary = summary_of(&api, &name).await?;
    controller.erase_records(&name).await?;
    controller.registry.erase_agent(&name).await?;
    // A batch may have been stored between those two. A later one is removed by its own upload.
    controller.erase_records(&name).await?;
    admin.did(&api, None, "erased an agent".to_owned()).await?;
    Ok(summary)
}

/// A mistyped zone or tier would quietly leave an agent out of the tests that need it.
pub(super) fn check_labels(labels: &Labels) -> Answer<()> {
    Tier::from_labels(labels).map_err(|error| Refused::mistaken(error.to_string()))?;
    match labels.get(ZONE_LABEL).filter(|zone| find_zone(zone).is_none()) {
        Some(zone) => Err(Refused::mistaken(format!(
            "unknown time zone {zone:?}; use a name such as Europe/London"
        ))),
        None => Ok(()),
    }
}

async fn summary_of(api: &Api, name: &Name) -> Answer<Json<AgentSummary>> {
    Ok(Json(summarise(&api.agent(name).await?, &*api.controller.plans().await?)))
}

fn summarise(agent: &Agent, plans: &Plans) -> AgentSummary {
    let current =
        plans.assignments(agent).into_iter().filter(|assignment| assignment.until.is_none());
    AgentSummary {
        agent: agent.identity.name.clone(),
        labels: agent.labels().clone(),
        joined: agent.joined(),
        last_seen: agent.last_seen,
        revoked: agent.revoked,
        plans: current.map(|assignment| assignment.plan.name.clone()).collect(),
    }
}
