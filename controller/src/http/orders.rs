//! The routes by which operators say what the fleet is to run: plans, suppressions and demands.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::{BytesRejection, JsonRejection};
use jiff::Timestamp;
use linegauge_schemas::api::{
    Applied, Demand, NewDemand, PlanRevision, Rollout, Suppressed, Suppression,
};
use linegauge_schemas::plan::Plan;

use super::access::{Admin, Reader};
use super::inputs::{Named, Parameters};
use super::{Answer, Api, Refused};
use crate::find_zone;
use crate::fleet::Fleet;

pub(super) async fn apply_plan(
    State(api): State<Api>,
    admin: Admin,
    Parameters(query): Parameters<Rollout>,
    file: Result<Bytes, BytesRejection>,
) -> Answer<Json<Applied>> {
    let rollout = query.rollout.filter(|share| share.ratio() < 1.0);
    let checked = Plan::check(&file?, &find_zone, Timestamp::now())
        .map_err(|problems| Refused::problems("plan", problems))?;
    let (plan, registry) = (checked.plan, &api.controller.registry);
    let (revision, changed) =
        registry.add_revision(plan.name.clone(), checked.source, rollout, Timestamp::now()).await?;
    if changed {
        let share = rollout.map(|share| format!(" to {share}")).unwrap_or_default();
        admin
            .did(&api, None, format!("applied revision {revision} of plan {}{share}", plan.name))
            .await?;
    }

    let mut applied =
        Applied { plan: plan.name.clone(), revision, changed, agents: 0, agents_without_zone: 0 };
    let (plans, mut fleet) = (api.controller.plans().await?, Fleet::new(registry));
    while let Some(agent) = fleet.next().await? {
        let mut in_force =
            plans.assignments(&agent).into_iter().filter(|each| each.until.is_none());
        let lacks_zone = plan.selects(agent.labels()) && plan.zone_for(agent.labels()).is_none();
        applied.agents += usize::from(
            in_force.any(|each| each.plan.name == plan.name && each.revision == revision),
        );
        applied.agents_without_zone += usize::from(lacks_zone && agent.revoked.is_none());
    }
    Ok(Json(applied))
}

pub(super) async fn plans(State(api): State<Api>, _: Reader) -> Answer<Json<Vec<PlanRevision>>> {
    Ok(Json(api.controller.registry.revisions(0).await?))
}

/// The answer counts the agents that it bears on, since a mistyped tag would hold nothing back.
pub(super) async fn suppress(
    State(api): State<Api>,
    admin: Admin,
    request: Result<Json<Suppression>, JsonRejection>,
) -> Answer<Json<Suppressed>> {
    let (Json(suppression), now) = (request?, Timestamp::now());
    if suppression.has_ended(suppression.from.unwrap_or(now).max(now)) {
        return Err(Refused::mistaken("the suppression would end before it had begun"));
    }
    let registry = &api.controller.registry;
    registry.put_suppression(&suppression).await?;
    let terms = serde_json::to_string(&suppression).map_err(anyhow::Error::new)?;
    admin.did(&api, None, format!("added suppression {terms}")).await?;

    let matches = |plan: &Plan| {
        plan.schedules.iter().any(|(name, schedule)| {
            schedule.run.iter().any(|task| suppression.matches(plan, name, task))
        })
    };
    let (plans, mut fleet, mut agents) = (api.controller.plans().await?, Fleet::new(registry), 0);
    while let Some(agent) = fleet.next().await? {
        let is_hit = suppression.selects(agent.labels())
            && plans
                .assignments(&agent)
                .iter()
                .any(|each| each.until.is_none() && matches(&each.plan));
        agents += usize::from(is_hit);
    }
    Ok(Json(Suppressed { suppression, agents_affected: agents }))
}

pub(super) async fn suppressions(
    State(api): State<Api>,
    _: Reader,
) -> Answer<Json<Vec<Suppression>>> {
    Ok(Json(api.controller.registry.suppressions().await?))
}

pub(super) async fn lift(
    State(api): State<Api>,
    admin: Admin,
    Named { name }: Named,
) -> Answer<Json<Suppression>> {
    let absent = || {
        Refused::absent(format!(
            "no suppression is named {name:?}; `linegauge suppression list` shows them"
        ))
    };
    let lifted = api.controller.registry.remove_suppression(&name).await?.ok_or_else(absent)?;
    admin.did(&api, None, format!("lifted suppression {name}")).await?;
    Ok(Json(lifted))
}

pub(super) async fn demand(
    State(api): State<Api>,
    admin: Admin,
    request: Result<Json<NewDemand>, JsonRejection>,
) -> Answer<Json<Demand>> {
    let Json(request) = request?;
    let agent = api.agent(&request.agent).await?;
    let action = format!("demanded {:?} of plan {}", request.tasks, request.plan);
    let demand = api
        .controller
        .demand(&agent, request, Timestamp::now())
        .await?
        .map_err(Refused::mistaken)?;
    admin.did(&api, Some(&agent.identity.name), action).await?;
    Ok(Json(demand))
}
