//! Every revision of every plan, and which of them bound an agent when.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{AssignedPlan, PlanRevision};
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::plan::Plan;
use tokio::sync::Mutex;

use crate::find_zone;
use crate::storage::{Agent, Registry};

/// The parsed revisions. They never change, so only newer ones need be fetched, whichever
/// process applied them.
#[derive(Default)]
pub(crate) struct Catalogue(Mutex<Arc<Plans>>);

impl Catalogue {
    pub(crate) async fn current(&self, registry: &dyn Registry) -> Result<Arc<Plans>> {
        let mut plans = self.0.lock().await;
        let known = plans.0.values().map(Vec::len).sum();
        for revision in registry.revisions(known).await? {
            Arc::make_mut(&mut plans).add(revision)?;
        }
        Ok(plans.clone())
    }
}

/// Each plan's revisions, in order.
#[derive(Default, Clone)]
pub(crate) struct Plans(BTreeMap<Name, Vec<Revision>>);

#[derive(Clone)]
struct Revision {
    stored: Arc<PlanRevision>,
    plan: Arc<Plan>,
}

impl Plans {
    fn add(&mut self, stored: PlanRevision) -> Result<()> {
        let plan = Plan::read_applied(&stored.yaml)
            .with_context(|| format!("revision {} of {}", stored.revision, stored.plan))?;
        self.0
            .entry(stored.plan.clone())
            .or_default()
            .push(Revision { stored: stored.into(), plan: plan.into() });
        Ok(())
    }

    /// All that has ever bound an agent. A revision binds it from when it is applied, heard of
    /// or not, so a silent agent cannot shrink what it owes.
    pub(crate) fn assignments(&self, agent: &Agent) -> Vec<Assignment> {
        let mut assignments = Vec::new();
        for revisions in self.0.values() {
            for (index, revision) in revisions.iter().enumerate() {
                let replaced = revisions.get(index + 1).map(|next| next.stored.applied);
                assignments.extend(revision.assignments(agent, replaced));
            }
        }
        assignments
    }

    /// An assignment with its plan's text, as an agent pulls it.
    pub(crate) fn with_text(&self, assignment: Assignment) -> AssignedPlan {
        let Assignment { plan, revision, zone, since, until } = assignment;
        let yaml = self.0[&plan.name][revision as usize - 1].stored.yaml.clone();
        AssignedPlan { plan: plan.name.clone(), revision, since, until, zone, yaml }
    }
}

impl Revision {
    /// The stretches of this revision's life in which the agent's labels selected it.
    fn assignments(&self, agent: &Agent, replaced: Option<Timestamp>) -> Vec<Assignment> {
        let mut assignments: Vec<Assignment> = Vec::new();
        for (index, (labelled, labels)) in agent.label_history.iter().enumerate() {
            let relabelled = agent.label_history.get(index + 1).map(|(time, _)| *time);
            let since = self.stored.applied.max(*labelled);
            let until = replaced.into_iter().chain(relabelled).min();
            if until.is_some_and(|until| until <= since) || !self.plan.selects(labels) {
                continue;
            }
            let Some(zone) = self.plan.zone_for(labels).and_then(find_zone) else { continue };
            match assignments.last_mut() {
                Some(previous) if previous.until == Some(since) && previous.zone == zone => {
                    previous.until = until
                }
                _ => assignments.push(Assignment {
                    plan: self.plan.clone(),
                    revision: self.stored.revision,
                    zone,
                    since,
                    until,
                }),
            }
        }
        assignments
    }
}

#[cfg(test)]
mod tests {
    use linegauge_schemas::Secret;
    use linegauge_schemas::calendar::Identity;

    use super::*;

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    /// Each revision is its time and the lines that it adds to a minimal plan.
    fn plans(revisions: &[(i64, &str)]) -> Plans {
        let mut plans = Plans::default();
        for (revision, (applied, extra)) in (1..).zip(revisions) {
            let yaml =
                format!("version: 1\nname: p\npeers: {{}}\ntasks: {{}}\nschedules: {{}}\n{extra}");
            plans
                .add(PlanRevision {
                    plan: "p".parse().unwrap(),
                    revision,
                    applied: at(*applied),
                    yaml,
                })
                .unwrap();
        }
        plans
    }

    fn bound(plans: &Plans, history: &[(i64, &str)]) -> Vec<(u32, i64, Option<i64>)> {
        let label_history = history
            .iter()
            .map(|(since, labels)| (at(*since), serde_json::from_str(labels).unwrap()))
            .collect();
        let identity = Identity { name: "a".parse().unwrap(), spread_key: Secret::sample() };
        let assignments = plans.assignments(&Agent { identity, label_history, last_seen: at(0) });
        assignments
            .iter()
            .map(|each| {
                (each.revision, each.since.as_second(), each.until.map(|until| until.as_second()))
            })
            .collect()
    }

    #[test]
    fn an_agent_owes_each_revision_from_its_joining_or_the_applying() {
        let plans = plans(&[(10, ""), (20, "#"), (30, "##")]);
        assert_eq!(bound(&plans, &[(25, "{}")]), [(2, 25, Some(30)), (3, 30, None)]);
    }

    #[test]
    fn a_change_of_labels_does_not_rewrite_the_past() {
        let plans = plans(&[(10, "agents: { country: no }")]);
        let history = [
            (0, r#"{"country":"no"}"#),
            (20, r#"{"country":"no","isp":"x"}"#),
            (30, "{}"),
            (40, r#"{"country":"no"}"#),
        ];
        assert_eq!(bound(&plans, &history), [(1, 10, Some(30)), (1, 40, None)]);
    }

    #[test]
    fn a_plan_in_the_agents_zone_waits_until_that_is_known() {
        let plans = plans(&[(10, "timezone: agent")]);
        assert_eq!(
            bound(&plans, &[(0, "{}"), (20, r#"{"timezone":"Asia/Tokyo"}"#)]),
            [(1, 20, None)]
        );
    }
}
