//! The real controller and collector with no sockets and no clock, for simulations.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::{Report, Terms, Timeline};
use linegauge_schemas::api::{
    Batch, Instructions, InstructionsQuery, LedgerQuery, NewDemand, NewToken, Receipt, RosterQuery,
    Suppression,
};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::record::{Outcome, Record};
use linegauge_schemas::units::Share;
use linegauge_schemas::{Name, Secret};

use crate::clock::WallClock;
use crate::controller::Controller;
use crate::ingest::CheckedBatch;
use crate::ledger::{Digest, Ledger, View};
use crate::metrics::MetricLimits;
use crate::storage::{Actor, Agent, Storage};

/// A controller whose every call is told the time.
#[derive(Clone)]
pub struct Simulated {
    controller: Arc<Controller>,
}

impl Simulated {
    /// The controller of some stores.
    pub async fn open(storage: &Storage) -> Result<Self> {
        let controller = Controller::open(storage, MetricLimits::default(), WallClock::default());
        Ok(Self { controller: controller.await? })
    }

    /// For each agent, how many scheduled records a reader of the store gets, and for how many slots.
    pub async fn count_records(&self) -> Result<Vec<(Name, [usize; 2])>> {
        let Controller { fleet, ledgers, .. } = &*self.controller;
        let ever = Timestamp::MIN..Timestamp::MAX;
        let shares =
            ledgers.scan(fleet.agents(), ever, Timestamp::UNIX_EPOCH, Count::default).await?;
        Ok(shares.into_iter().flat_map(|share| share.lines).collect())
    }

    /// Lets an agent join.
    pub async fn join(&self, agent: Identity, now: Timestamp) -> Result<Member> {
        let Controller { fleet, stores, .. } = &*self.controller;
        let member = Member { controller: self.controller.clone(), agent: agent.name.clone() };
        let secret = Secret::generate();
        fleet.add_token(&Actor::local(), &secret, NewToken::default(), now).await?;
        stores.registry.add_agent(agent, secret.digest(), secret.digest(), now).await?;
        Ok(member)
    }

    /// Imports a roster.
    pub async fn import_roster(&self, csv: String, now: Timestamp) -> Result<()> {
        let options = RosterQuery::default();
        self.controller.fleet.import_roster(&Actor::local(), csv, options, now).await.map(drop)
    }

    /// Makes a report of the whole fleet.
    pub async fn report(&self, terms: Terms, now: Timestamp) -> Result<Report> {
        self.controller.ledgers.report(terms, None, now).await
    }

    /// Applies a plan.
    pub async fn apply(&self, yaml: &str, rollout: Option<Share>, now: Timestamp) -> Result<()> {
        self.controller.plans.apply(&Actor::local(), yaml.as_bytes(), rollout, now).await.map(drop)
    }

    /// Adds a suppression, as if before it began.
    pub async fn suppress(&self, suppression: Suppression) -> Result<()> {
        let long_ago = Timestamp::UNIX_EPOCH;
        self.controller.plans.suppress(&Actor::local(), suppression, long_ago).await.map(drop)
    }
}

/// The records of each line, and the slots that they are of.
#[derive(Default)]
struct Count {
    lines: Vec<(Name, [usize; 2])>,
    records: usize,
    slots: usize,
}

impl Digest for Count {
    fn add(&mut self, _: &Ledger<'_>, stretch: Timeline) -> Result<()> {
        for (_, outcomes) in stretch.tasks() {
            let arrived = outcomes.filter(|(_, outcome)| *outcome != Outcome::Unreported);
            let mut slots: Vec<_> = arrived.map(|(slot, _)| slot).collect();
            self.records += slots.len();
            slots.dedup();
            self.slots += slots.len();
        }
        Ok(())
    }

    fn end_line(&mut self, ledger: &Ledger<'_>) -> Result<()> {
        let counts = [&mut self.records, &mut self.slots].map(std::mem::take);
        self.lines.push((ledger.agent.identity.name.clone(), counts));
        Ok(())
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
        let request = NewDemand { agent: self.agent.clone(), ..request };
        self.controller.plans.demand(&Actor::local(), request, now).await.map(drop)
    }

    /// Answers a pull.
    pub async fn pull(
        &self,
        query: &InstructionsQuery,
        known: Option<&str>,
        now: Timestamp,
    ) -> Result<(String, Option<Instructions>)> {
        self.controller.plans.instructions(&self.agent().await?, query, known, now).await
    }

    /// Answers a push.
    pub async fn push(&self, batch: Batch, now: Timestamp) -> Result<Receipt> {
        self.controller.stores.registry.mark_seen(std::slice::from_ref(&self.agent), now).await?;
        let json = serde_json::to_string(&batch.records)?;
        let agent = self.agent().await?;
        let ledgers = self.controller.ledgers.at(now).await?;
        let checked = CheckedBatch::new(
            &ledgers.of(&agent),
            &serde_json::from_str::<Vec<_>>(&json)?,
            Timestamp::MIN,
            now,
        );
        self.controller.collector.collect(&agent, checked).await
    }

    /// The agent's whole ledger.
    pub async fn ledger(&self, now: Timestamp) -> Result<Vec<Record>> {
        let agent = self.agent().await?;
        let ledgers = self.controller.ledgers.at(now).await?;
        ledgers.of(&agent).pages(&LedgerQuery::default(), View::Whole).all().await
    }

    async fn agent(&self) -> Result<Agent> {
        self.controller.fleet.agent(&self.agent).await
    }
}
