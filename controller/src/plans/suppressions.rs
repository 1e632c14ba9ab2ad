//! Holding tests back for a time, without changing a plan.

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Suppressed, Suppression};
use linegauge_schemas::calendar::Assignment;

use super::Plans;
use crate::fleet::AgentCursor;
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation};

impl Plans {
    /// Adds or replaces a suppression. The answer counts the agents that it bears on, since one
    /// with a mistyped tag would hold nothing back.
    pub(crate) async fn suppress(
        &self,
        actor: &Actor,
        suppression: Suppression,
        now: Timestamp,
    ) -> Result<Suppressed> {
        if suppression.has_ended(suppression.from.unwrap_or(now).max(now)) {
            bail!(Refusal::Invalid("the suppression would end before it had begun".to_owned()));
        }
        let add = move |operation: &Operation<'_>| {
            operation.put_suppression(&suppression)?;
            let terms = serde_json::to_string(&suppression)?;
            operation.audit(None, &format!("added suppression {terms}"))?;
            Ok(suppression)
        };
        let suppression = self.registry.operate(actor, now, add).await?;
        let agents_affected = self.count_affected(&suppression).await?;
        Ok(Suppressed { suppression, agents_affected })
    }

    pub(crate) async fn lift(
        &self,
        actor: &Actor,
        name: Name,
        now: Timestamp,
    ) -> Result<Suppression> {
        let lift = move |operation: &Operation<'_>| {
            let lifted = operation.remove_suppression(&name)?.ok_or_else(|| {
                Refusal::NotFound(format!(
                    "no suppression is named {name:?}; `linegauge suppression list` shows them"
                ))
            })?;
            operation.audit(None, &format!("lifted suppression {name}"))?;
            Ok(lifted)
        };
        self.registry.operate(actor, now, lift).await
    }

    async fn count_affected(&self, suppression: &Suppression) -> Result<usize> {
        let matches = |Assignment { plan, .. }| {
            plan.schedules.iter().any(|(name, schedule)| {
                schedule.run.iter().any(|task| suppression.matches(&plan, name, task))
            })
        };
        let catalogue = self.catalogue().await?;
        let mut agents = AgentCursor::new(&self.registry);
        let mut count = 0;
        while let Some(agent) = agents.next().await? {
            let is_affected =
                suppression.selects(agent.labels()) && catalogue.current(&agent).any(matches);
            count += usize::from(is_affected);
        }
        Ok(count)
    }
}
