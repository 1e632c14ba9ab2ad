//! Applying a plan, and counting the agents that it reaches.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::Applied;
use linegauge_schemas::plan::{CheckedPlan, Plan};
use linegauge_schemas::units::Share;

use super::Plans;
use crate::fleet::{AgentCursor, find_zone};
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation};

impl Plans {
    /// Checks a plan's file and puts it in force, for a share of the agents or for all.
    pub(crate) async fn apply(
        &self,
        actor: &Actor,
        file: &[u8],
        rollout: Option<Share>,
        now: Timestamp,
    ) -> Result<Applied> {
        let rollout = rollout.filter(|share| share.ratio() < 1.0);
        let CheckedPlan { plan, source, .. } = Plan::check(file, &find_zone, now)
            .map_err(|problems| Refusal::BadFile("plan", problems))?;
        let name = plan.name.clone();
        let apply = move |operation: &Operation<'_>| {
            let (revision, is_new) = operation.add_revision(&name, &source, rollout)?;
            if is_new {
                let share = rollout.map(|share| format!(" to {share}")).unwrap_or_default();
                operation
                    .audit(None, &format!("applied revision {revision} of plan {name}{share}"))?;
            }
            Ok((revision, is_new))
        };
        let (revision, changed) = self.registry.operate(actor, now, apply).await?;
        self.count_agents(&plan, revision, changed).await
    }

    async fn count_agents(&self, plan: &Plan, revision: u32, changed: bool) -> Result<Applied> {
        let mut applied = Applied {
            plan: plan.name.clone(),
            revision,
            changed,
            agents: 0,
            agents_without_zone: 0,
            agents_without_method: BTreeMap::new(),
        };
        let tasks = plan.schedules.values().flat_map(|schedule| &schedule.run);
        let methods: BTreeSet<_> = tasks.map(|task| plan.tasks[task].method()).collect();
        let catalogue = self.catalogue().await?;
        let mut agents = AgentCursor::new(&self.registry);
        while let Some(agent) = agents.next().await? {
            let labels = agent.labels();
            let lacks_zone = plan.selects(labels) && plan.zone_for(labels).is_none();
            applied.agents_without_zone += usize::from(lacks_zone && agent.revoked.is_none());
            let mut current = catalogue.current(&agent);
            if !current.any(|each| each.plan.name == plan.name && each.revision == revision) {
                continue;
            }
            applied.agents += 1;
            for method in &methods {
                if !agent.build.supports().any(|word| word == method.as_str()) {
                    *applied.agents_without_method.entry(method.clone()).or_default() += 1;
                }
            }
        }
        Ok(applied)
    }
}
