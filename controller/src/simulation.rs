//! The real controller and collector with no sockets and no clock, for one simulated agent.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{
    Batch, Instructions, InstructionsQuery, LedgerQuery, NewDemand, NewToken, Receipt, Suppression,
};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Plan;
use linegauge_schemas::record::Record;
use linegauge_schemas::units::Share;

use crate::storage::Agent;
use crate::{Controller, find_zone, http};

/// A controller in memory. Each call is told the time.
pub struct Simulated {
    controller: Arc<Controller>,
    agent: Name,
}

impl Simulated {
    /// A controller that the agent has just joined.
    pub async fn new(agent: Identity, now: Timestamp) -> Result<Self> {
        let simulated = Self { controller: Controller::open(None)?, agent: agent.name.clone() };
        let (registry, digest) = (&simulated.controller.registry, agent.spread_key.digest());
        registry
            .add_token(digest.clone(), http::new_token(NewToken::default(), String::new(), now))
            .await?;
        registry.add_agent(agent, digest.clone(), digest, now).await?;
        Ok(simulated)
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
        self.controller.registry.put_suppression(suppression).await
    }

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
        self.controller.collect(&self.agent, batch, now).await
    }

    /// The agent's whole ledger.
    pub async fn ledger(&self, now: Timestamp) -> Result<Vec<Record>> {
        let (agent, ledgers) = (self.agent().await?, self.controller.ledgers(now).await?);
        ledgers
            .of(&agent)
            .entries(&LedgerQuery::default(), Timestamp::UNIX_EPOCH..Timestamp::MAX)
            .await
    }

    async fn agent(&self) -> Result<Agent> {
        self.controller.registry.agent(self.agent.clone()).await?.context("the agent has joined")
    }
}
