//! Walking the whole fleet without holding it in memory.

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::api::LabelFilter;

use super::label_history::LabelHistory;
use crate::storage::{Agent, Registry};

const PAGE: u32 = 500;

/// The agents in order of name.
pub(crate) struct AgentCursor<'a> {
    /// Where the next page comes from, if there may be one.
    registry: Option<&'a Registry>,
    page: std::vec::IntoIter<Agent>,
    latest: Option<Name>,
    filters: Vec<LabelFilter>,
}

impl<'a> AgentCursor<'a> {
    pub(crate) fn new(registry: &'a Registry) -> Self {
        Self {
            registry: Some(registry),
            page: Vec::new().into_iter(),
            latest: None,
            filters: Vec::new(),
        }
    }

    /// One agent, or with `None` all.
    pub(crate) fn of(only: Option<Agent>, registry: &'a Registry) -> Self {
        let one = |agent| Self {
            registry: None,
            page: vec![agent].into_iter(),
            latest: None,
            filters: Vec::new(),
        };
        only.map_or_else(|| Self::new(registry), one)
    }

    /// Has [`next_wanted`](Self::next_wanted) pass over the agents of which no slot can meet these.
    pub(crate) fn narrowed_to(self, filters: &[LabelFilter]) -> Self {
        Self { filters: filters.to_vec(), ..self }
    }

    /// The next few; none at the end.
    pub(crate) async fn take(&mut self, count: usize) -> Result<Vec<Agent>> {
        let mut agents = Vec::new();
        while agents.len() < count
            && let Some(agent) = self.next_wanted().await?
        {
            agents.push(agent);
        }
        Ok(agents)
    }

    pub(crate) async fn next_wanted(&mut self) -> Result<Option<Agent>> {
        while let Some(agent) = self.next().await? {
            if self.filters.is_empty() || LabelHistory::of(&agent).may_meet(&self.filters) {
                return Ok(Some(agent));
            }
        }
        Ok(None)
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Agent>> {
        if let Some(registry) = self.registry.filter(|_| self.page.len() == 0) {
            self.page = registry.agents(self.latest.as_ref(), PAGE).await?.into_iter();
        }
        Ok(self.page.next().inspect(|agent| self.latest = Some(agent.identity.name.clone())))
    }
}
