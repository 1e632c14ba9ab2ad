//! Every revision of every plan, and which of them bound an agent when.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::{AgentSummary, AssignedPlan, PlanRevision};
use linegauge_schemas::calendar::{Assignment, Zone};
use linegauge_schemas::methods::Method;
use linegauge_schemas::plan::Plan;
use linegauge_schemas::{InvalidValue, Name};

use crate::fleet::find_zone;
use crate::storage::{Agent, Demanded};

/// Each plan's revisions, in order.
#[derive(Default)]
pub(crate) struct Catalogue(BTreeMap<Name, Vec<Revision>>);

#[derive(Clone)]
pub(crate) struct Revision {
    pub(crate) stored: Arc<PlanRevision>,
    pub(crate) plan: Arc<Plan>,
    /// Why it binds nobody, if it has more slots than a plan may. Release 0.1.0 had no limit.
    pub(crate) void: Option<InvalidValue>,
}

impl Catalogue {
    /// Revisions that are also in `known` are not parsed again.
    pub(super) fn new(revisions: Vec<PlanRevision>, known: &Self) -> Result<Self> {
        let mut catalogue = Self::default();
        for stored in revisions {
            let of_plan = catalogue.0.entry(stored.plan.clone()).or_default();
            let same = known.0.get(&stored.plan).and_then(|known| known.get(of_plan.len()));
            of_plan.push(match same.filter(|same| *same.stored == stored) {
                Some(same) => same.clone(),
                None => Revision::read(stored)?,
            });
        }
        Ok(catalogue)
    }

    /// All the plans that have ever bound an agent. A revision binds it from when it is applied,
    /// heard of or not, so a silent agent cannot shrink what it owes.
    pub(crate) fn assignments(&self, agent: &Agent) -> Vec<Assignment> {
        let mut assignments = Vec::new();
        for (name, revisions) in &self.0 {
            let changes = followed(revisions, agent.identity.draw(&format!("rollout/{name}")));
            for (index, (since, revision)) in changes.iter().enumerate() {
                let replaced = changes.get(index + 1).map(|(time, _)| *time);
                let until = replaced.into_iter().chain(agent.revoked).min();
                assignments.extend(
                    revision.iter().flat_map(|each| each.assignments(agent, *since, until)),
                );
            }
        }
        assignments
    }

    /// Those that bind it now.
    pub(crate) fn current(&self, agent: &Agent) -> impl Iterator<Item = Assignment> + use<> {
        self.assignments(agent).into_iter().filter(|each| each.until.is_none())
    }

    /// An agent as operators see it.
    pub(crate) fn summarise(&self, agent: &Agent) -> AgentSummary {
        AgentSummary {
            agent: agent.identity.name.clone(),
            labels: agent.labels().clone(),
            joined: agent.joined(),
            last_seen: agent.last_seen,
            revoked: agent.revoked,
            plans: self.current(agent).map(|assignment| assignment.plan.name.clone()).collect(),
            version: agent.build.version.clone(),
            supports: agent.build.supports().map(str::to_owned).collect(),
            cloned: agent.instances.cloned,
        }
    }

    /// An assignment with its plan's text, as an agent pulls it.
    pub(crate) fn with_text(&self, assignment: Assignment) -> AssignedPlan {
        let Assignment { plan, revision, zone, since, until } = assignment;
        let yaml = self.revision(&plan.name, revision).stored.yaml.clone();
        AssignedPlan { plan: plan.name.clone(), revision, since, until, zone, yaml, demand: None }
    }

    /// A demand as an assignment of its one round.
    pub(crate) fn demanded(&self, Demanded { plan, revision, demand }: &Demanded) -> Assignment {
        Assignment {
            plan: self.revision(plan, *revision).plan.on_demand(demand).into(),
            revision: *revision,
            zone: Zone::utc(),
            since: demand.slot,
            until: Some(demand.slot + SignedDuration::from_secs(1)),
        }
    }

    pub(crate) fn newest(&self, plan: &Name) -> Option<(u32, &Plan)> {
        self.0.get(plan)?.last().map(|newest| (newest.stored.revision, &*newest.plan))
    }

    /// Each plan's revisions, in order.
    pub(crate) fn all(&self) -> impl Iterator<Item = &[Revision]> {
        self.0.values().map(Vec::as_slice)
    }

    /// The plans, of one or of all, that had a test of this method in a period, on some line's clock.
    pub(crate) fn with_tests(
        &self,
        method: &Method,
        only: Option<&Name>,
        period: &Range<Timestamp>,
    ) -> BTreeSet<Name> {
        let had_one = |each: &Assignment| {
            each.plan.schedules.iter().any(|(name, schedule)| {
                schedule.run.iter().any(|task| each.plan.tasks[task].method() == *method)
                    && each.firings(name, period.start).next().is_some()
            })
        };
        self.in_force(only, period.end).filter(had_one).map(|each| each.plan.name.clone()).collect()
    }

    /// The revisions of one plan or of all, each for as long before `end` as it bound anyone.
    fn in_force(&self, only: Option<&Name>, end: Timestamp) -> impl Iterator<Item = Assignment> {
        let plans = self.0.iter().filter(move |(name, _)| only.is_none_or(|only| only == *name));
        plans.flat_map(move |(_, revisions)| {
            let binding = revisions.iter().enumerate().filter(|(_, each)| each.void.is_none());
            binding.map(move |(index, revision)| {
                let replacement =
                    revisions[index + 1..].iter().find(|later| later.stored.rollout.is_none());
                revision.for_anyone(replacement.map_or(end, |later| later.stored.applied.min(end)))
            })
        })
    }

    pub(crate) fn revision(&self, plan: &Name, number: u32) -> &Revision {
        &self.0[plan][number as usize - 1]
    }
}

/// Which revision an agent follows from each time on. Its `place` in the fleet, from 0 to 1, is
/// fixed, so widening a rollout keeps those who have it. The rest follow the latest that was for all.
fn followed(revisions: &[Revision], place: f64) -> Vec<(Timestamp, Option<&Revision>)> {
    let mut changes = Vec::new();
    let mut for_all = None;
    for revision in revisions {
        let rollout = revision.stored.rollout;
        if rollout.is_none() {
            for_all = Some(revision);
        }
        let is_included = rollout.is_none_or(|share| place < share.ratio());
        changes.push((revision.stored.applied, if is_included { Some(revision) } else { for_all }));
    }
    changes.dedup_by_key(|(_, revision)| revision.map(|revision| revision.stored.revision));
    changes
}

fn zone_for_anyone(plan: &Plan) -> Zone {
    plan.timezone.as_deref().and_then(find_zone).unwrap_or_else(Zone::utc)
}

impl Revision {
    fn read(stored: PlanRevision) -> Result<Self> {
        let plan = Plan::read_applied(&stored.yaml)
            .with_context(|| format!("revision {} of {}", stored.revision, stored.plan))?;
        let void = plan.check_size(&zone_for_anyone(&plan)).err();
        if let Some(cause) = &void {
            tracing::warn!(
                "revision {} of plan {} is void, and binds no agent: {cause}",
                stored.revision,
                stored.plan
            );
        }
        Ok(Self { stored: stored.into(), plan: plan.into(), void })
    }

    /// As it would bind an agent that was there from the start, in UTC if the zone is the agent's.
    pub(crate) fn for_anyone(&self, until: Timestamp) -> Assignment {
        let zone = zone_for_anyone(&self.plan);
        Assignment {
            plan: self.plan.clone(),
            revision: self.stored.revision,
            zone,
            since: self.stored.applied,
            until: Some(until),
        }
    }

    /// The stretches between two times in which the agent's labels selected this revision.
    fn assignments(
        &self,
        agent: &Agent,
        from: Timestamp,
        to: Option<Timestamp>,
    ) -> Vec<Assignment> {
        if self.void.is_some() {
            return Vec::new();
        }
        let mut assignments: Vec<Assignment> = Vec::new();
        for (index, (labelled, labels)) in agent.label_history.iter().enumerate() {
            let relabelled = agent.label_history.get(index + 1).map(|(time, _)| *time);
            let since = from.max(*labelled);
            let until = to.into_iter().chain(relabelled).min();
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
    fn plans(revisions: &[(i64, &str)]) -> Catalogue {
        let mut stored = Vec::new();
        for (revision, (applied, extra)) in (1..).zip(revisions) {
            let yaml =
                format!("version: 1\nname: p\npeers: {{}}\ntasks: {{}}\nschedules: {{}}\n{extra}");
            stored.push(PlanRevision {
                plan: "p".parse().unwrap(),
                revision,
                applied: at(*applied),
                yaml,
                rollout: extra.strip_prefix("# to ").map(|share| share.parse().unwrap()),
            });
        }
        Catalogue::new(stored, &Catalogue::default()).unwrap()
    }

    fn bound(plans: &Catalogue, history: &[(i64, &str)]) -> Vec<(u32, i64, Option<i64>)> {
        bound_as("a", plans, history)
    }

    fn bound_as(
        name: &str,
        plans: &Catalogue,
        history: &[(i64, &str)],
    ) -> Vec<(u32, i64, Option<i64>)> {
        let label_history = history
            .iter()
            .map(|(since, labels)| (at(*since), serde_json::from_str(labels).unwrap()))
            .collect();
        let identity = Identity { name: name.parse().unwrap(), spread_key: Secret::sample() };
        let assignments = plans.assignments(&Agent {
            identity,
            label_history,
            roster: Vec::new(),
            demands: Vec::new(),
            last_seen: at(0),
            revoked: None,
            build: Default::default(),
            instances: Default::default(),
        });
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

    #[test]
    fn a_rollout_widens_to_more_agents_and_narrows_back_to_the_last_full_revision() {
        let plans = plans(&[(10, ""), (20, "# to 10%"), (30, "# to 50%"), (40, "# to 0%")]);
        let mut histories = BTreeMap::new();
        for number in 0..2000 {
            *histories
                .entry(bound_as(&format!("gw{number}"), &plans, &[(0, "{}")]))
                .or_insert(0) += 1;
        }
        let expected = [
            (vec![(1, 10, None)], 1000),
            (vec![(1, 10, Some(20)), (2, 20, Some(30)), (3, 30, Some(40)), (1, 40, None)], 200),
            (vec![(1, 10, Some(30)), (3, 30, Some(40)), (1, 40, None)], 800),
        ];
        assert_eq!(histories.len(), 3);
        for (history, count) in expected {
            assert!((count - 60..count + 60).contains(&histories[&history]), "{histories:?}");
        }
    }
}
