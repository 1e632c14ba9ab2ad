//! Tests on demand: some of a plan's tasks, for one agent, now.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Demand, NewDemand};

use crate::Controller;
use crate::storage::{Agent, Demanded};

const USUAL_WAIT: Duration = Duration::from_mins(15);
const WAITS: RangeInclusive<Duration> = Duration::from_secs(10)..=Duration::from_hours(12);

impl Controller {
    /// Stores a demand, or says what is wrong with it.
    pub(crate) async fn demand(
        &self,
        agent: &Agent,
        request: NewDemand,
        now: Timestamp,
    ) -> Result<Result<Demand, String>> {
        let NewDemand { plan: name, tasks, within, .. } = request;
        let plans = self.plans().await?;
        let Some((revision, plan)) = plans.newest(&name) else {
            return Ok(Err(format!("no plan is named {name:?}; `linegauge plan list` shows them")));
        };
        let is_sound =
            |(index, task)| plan.tasks.contains_key(task) && !tasks[..index].contains(task);
        if tasks.is_empty() || !tasks.iter().enumerate().all(is_sound) {
            let known: Vec<_> = plan.tasks.keys().map(Name::as_str).collect();
            return Ok(Err(format!(
                "name tasks of plan {name}, each once; it has {}",
                known.join(", ")
            )));
        }
        let within = within.unwrap_or(USUAL_WAIT.into());
        if !WAITS.contains(&within.get()) {
            return Ok(Err(format!("a test on demand waits from 10s to 12h, not {within}")));
        }
        if agent.revoked.is_some() {
            return Ok(Err(format!("agent {} is revoked", agent.identity.name)));
        }

        let slot = Timestamp::from_second(now.as_second())?;
        let mut number = u32::try_from(agent.demands.len())?;
        loop {
            number += 1;
            let schedule = format!("on-demand-{number}").parse()?;
            let demand = Demand { schedule, slot, tasks: tasks.clone(), within };
            let demanded = Demanded { plan: name.clone(), revision, demand: demand.clone() };
            if self.registry.add_demand(&agent.identity.name, number, demanded).await? {
                return Ok(Ok(demand));
            }
        }
    }
}
