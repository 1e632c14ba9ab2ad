//! The requests for filtered and paged lists.

use http::{Method, header};
use linegauge_schemas::api::{
    Action, AgentSummary, AgentsQuery, AuditQuery, PlanRevision, PlansQuery, RosterHistory,
    RosterListQuery, TokenSummary, TokensQuery, route,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Client, Error};

/// The part of a list that a query asked for.
#[derive(Debug)]
pub struct Page<T> {
    /// Its items.
    pub items: Vec<T>,
    /// The query's `after` for the next page, if there is one.
    pub next: Option<String>,
}

impl Client {
    /// Some agents, by name.
    pub async fn find_agents(&self, query: &AgentsQuery) -> Result<Page<AgentSummary>, Error> {
        self.list(route::AGENTS, query).await
    }

    /// Some of the roster, by agent.
    pub async fn find_roster(&self, query: &RosterListQuery) -> Result<Page<RosterHistory>, Error> {
        self.list(route::ROSTER, query).await
    }

    /// Some tokens, oldest first.
    pub async fn find_tokens(&self, query: &TokensQuery) -> Result<Page<TokenSummary>, Error> {
        self.list(route::TOKENS, query).await
    }

    /// Some revisions of plans, oldest first.
    pub async fn find_plans(&self, query: &PlansQuery) -> Result<Page<PlanRevision>, Error> {
        self.list(route::PLANS, query).await
    }

    /// Some of the audit log, oldest first.
    pub async fn find_actions(&self, query: &AuditQuery) -> Result<Page<Action>, Error> {
        self.list(route::AUDIT, query).await
    }

    async fn list<T: DeserializeOwned>(
        &self,
        route: &str,
        query: &impl Serialize,
    ) -> Result<Page<T>, Error> {
        let response = self.send(self.request(Method::GET, route).query(query)).await?;
        let next = response.header(header::LINK).and_then(after);
        Ok(Page { items: self.read(response).await?, next })
    }
}

fn after(link: &str) -> Option<String> {
    let (target, _) = link.split_once('>')?;
    let (_, query) = target.split_once('?')?;
    let pairs: Vec<(String, String)> = serde_html_form::from_str(query).ok()?;
    pairs.into_iter().find(|(key, _)| key == "after").map(|(_, after)| after)
}
