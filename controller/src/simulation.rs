//! The real controller and collector with no sockets and no clock, for simulations.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use linegauge_report::{Report, Terms, Timeline};
use linegauge_schemas::api::{
    Batch, Instructions, InstructionsQuery, LedgerQuery, NewDemand, NewToken, Receipt, RosterQuery,
    Suppression,
};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Plan;
use linegauge_schemas::record::{Outcome, Record};
use linegauge_schemas::units::Share;
use linegauge_schemas::{Name, Secret};

use crate::collector::Sifted;
use crate::fleet::Fleet;
use crate::ledger::Ledger;
use crate::storage::Agent;
use crate::{Controller, MetricLimits, Storage, find_zone, http};

/// A controller whose every call is told the time.
#[derive(Clone)]
pub struct Simulated {
    controller: Arc<Controller>,
}

impl Simulated {
    /// The controller of some stores.
    pub async fn open(storage: &Storage) -> Result<Self> {
        Ok(Self { controller: Controller::open(storage, MetricLimits::default()).await? })
    }

    /// For each agent, how many scheduled records a reader of the store gets, and for how many slots.
    pub async fn count_records(&self) -> Result<Vec<(Name, [usize; 2])>> {
        let add = |counts: &mut Vec<_>, ledger: &Ledger<'_>, timeline: Timeline| {
            let [mut records, mut slots] = [0; 2];
            for (_, outcomes) in timeline.tasks() {
                let mut arrived: Vec<_> = outcomes
                    .filter(|(_, outcome)| *outcome != Outcome::Unreported)
                    .map(|(slot, _)| slot)
                    .collect();
                records += arrived.len();
                arrived.dedup();
                slots += arrived.len();
            }
            counts.push((ledger.agent.identity.name.clone(), [records, slots]));
        };
        Ok(self
            .controller
            .survey(
                Fleet::new(&self.controller.registry),
                Timestamp::MIN..Timestamp::MAX,
                Timestamp::UNIX_EPOCH,
                Vec::new,
                add,
            )
            .await?
            .concat())
    }

    /// Lets an agent join.
    pub async fn join(&self, agent: Identity, now: Timestamp) -> Result<Member> {
        let member = Member { controller: self.controller.clone(), agent: agent.name.clone() };
        let (registry, digest) = (&self.controller.registry, Secret::generate().digest());
        let token = http::new_token(NewToken::default(), String::new(), now);
        registry.add_token(digest.clone(), token).await?;
        registry.add_agent(agent, digest.clone(), digest, now).await?;
        Ok(member)
    }

    /// Imports a roster.
    pub async fn import_roster(&self, csv: String, now: Timestamp) -> Result<()> {
        Ok(self.controller.import_roster(csv, RosterQuery::default(), now).await?.map(drop)?)
    }

    /// Makes a report of the whole fleet.
    pub async fn report(&self, terms: Terms, now: Timestamp) -> Result<Report> {
        self.controller.report(terms, None, now).await
    }

    /// Applies a plan.
    pub async fn apply(&self, yaml: &str, rollout: Option<Share>, now: Timestamp) -> Result<()> {
        let checked = Plan::check(yaml.as_bytes(), &find_zone, now)?;
        self.controller
            .registry
            .add_revision(checked.plan.name, checked.source, rollout, now)
            .await
            .map(drop)
    }

    /// Adds a suppression.
    pub async fn suppress(&self, suppression: Suppression) -> Result<()> {
        self.controller.registry.put_suppression(&suppression).await
    }
}

/// That controller as one agent has it.
pub struct Member {
    controller: Arc<Controller>,
    agent: Name,
}

impl Member {
    /// Demands a test.
    pub async fn demand(&self, request: NewDemand, now: Timestamp) -> Result<()> {
        self.controller
            .demand(&self.agent().await?, request, now)
            .await?
            .map(drop)
            .map_err(|why| anyhow!(why))
    }

    /// Answers a pull.
    pub async fn pull(
        &self,
        query: &InstructionsQuery,
        known: Option<&str>,
        now: Timestamp,
    ) -> Result<(String, Option<Instructions>)> {
        self.controller.instructions(&self.agent().await?, query, known, now).await
    }

    /// Answers a push.
    pub async fn push(&self, batch: Batch, now: Timestamp) -> Result<Receipt> {
        self.controller.registry.mark_seen(std::slice::from_ref(&self.agent), now).await?;
        let json = serde_json::to_string(&batch.records)?;
        let sifted =
            Sifted::new(&self.agent, &serde_json::from_str::<Vec<_>>(&json)?, Timestamp::MIN, now);
        self.controller.collect(&self.agent().await?, sifted).await
    }

    /// The agent's whole ledger.
    pub async fn ledger(&self, now: Timestamp) -> Result<Vec<Record>> {
        let (agent, ledgers) = (self.agent().await?, self.controller.ledgers(now).await?);
        ledgers.of(&agent).pages(&LedgerQuery::default()).all().await
    }

    async fn agent(&self) -> Result<Agent> {
        self.controller.registry.agent(self.agent.clone()).await?.context("the agent has joined")
    }
}
