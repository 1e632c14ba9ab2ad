//! Tests on demand: some of a plan's tasks, for one agent, now.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Demand, NewDemand};
use linegauge_schemas::units::Interval;

use super::Plans;
use super::catalogue::Catalogue;
use crate::fleet::require_agent;
use crate::refusal::Refusal;
use crate::storage::{Actor, Demanded, Operation};

const DEFAULT_WAIT: Duration = Duration::from_mins(15);
const WAITS: RangeInclusive<Duration> = Duration::from_secs(10)..=Duration::from_hours(12);

impl Plans {
    pub(crate) async fn demand(
        &self,
        actor: &Actor,
        request: NewDemand,
        now: Timestamp,
    ) -> Result<Demand> {
        let catalogue = self.catalogue().await?;
        let slot = Timestamp::from_second(now.as_second())?;
        let add = move |operation: &Operation<'_>| {
            let agent = require_agent(operation, &request.agent)?;
            let (revision, within) = check(&request, &catalogue).map_err(Refusal::Invalid)?;
            let NewDemand { agent: name, plan, tasks, .. } = request;
            if agent.revoked.is_some() {
                bail!(Refusal::Invalid(format!("agent {name} is revoked")));
            }
            operation.audit(Some(&name), &format!("demanded {tasks:?} of plan {plan}"))?;
            let number = u32::try_from(agent.demands.len())? + 1;
            let schedule = format!("on-demand-{number}").parse()?;
            let demanded =
                Demanded { plan, revision, demand: Demand { schedule, slot, tasks, within } };
            operation.add_demand(&name, number, &demanded)?;
            Ok(demanded.demand)
        };
        self.registry.operate(actor, now, add).await
    }
}

/// The revision whose tasks are meant and how long they may wait, or what is wrong.
fn check(request: &NewDemand, catalogue: &Catalogue) -> Result<(u32, Interval), String> {
    let NewDemand { plan: name, tasks, within, .. } = request;
    let Some((revision, plan)) = catalogue.newest(name) else {
        return Err(format!("no plan is named {name:?}; `linegauge plan list` shows them"));
    };
    let is_valid = |(index, task)| plan.tasks.contains_key(task) && !tasks[..index].contains(task);
    if tasks.is_empty() || !tasks.iter().enumerate().all(is_valid) {
        let known: Vec<_> = plan.tasks.keys().map(Name::as_str).collect();
        return Err(format!("name tasks of plan {name}, each once; it has {}", known.join(", ")));
    }
    let within = within.unwrap_or(DEFAULT_WAIT.into());
    if !WAITS.contains(&within.get()) {
        return Err(format!("a test on demand waits from 10s to 12h, not {within}"));
    }
    Ok((revision, within))
}
