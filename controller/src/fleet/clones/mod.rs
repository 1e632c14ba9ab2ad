//! Noticing that an agent's data folder has been copied to another gateway.

mod rules;
#[cfg(test)]
mod tests;

use anyhow::Result;

pub(crate) use rules::{Pull, TAKEOVER_AFTER, Verdict, may_deliver};

use super::{Fleet, require_agent};
use crate::storage::{Actor, Agent, Operation};
use rules::judge;

impl Fleet {
    /// Decides what a pull's sender is. The registry is written only if that changes something, and
    /// one that takes no writes does not stop the pull.
    pub(crate) async fn judge_pull(&self, agent: &Agent, pull: Pull) -> Verdict {
        let mut instances = agent.instances.clone();
        let verdict = judge(&mut instances, pull);
        if instances == agent.instances {
            return verdict;
        }
        self.store_verdict(agent, pull).await.unwrap_or_else(|error| {
            let agent = &agent.identity.name;
            tracing::error!(%agent, error = %format_args!("{error:#}"), "cannot note an agent's instance");
            if verdict == Verdict::Readmitted { Verdict::Copy } else { verdict }
        })
    }

    /// Judges again inside the transaction, since another call may have come between.
    async fn store_verdict(&self, agent: &Agent, pull: Pull) -> Result<Verdict> {
        let name = agent.identity.name.clone();
        let store = move |operation: &Operation<'_>| {
            let mut instances = require_agent(operation, &name)?.instances;
            let was_cloned = instances.cloned.is_some();
            let verdict = judge(&mut instances, pull);
            operation.put_instances(&name, &instances)?;
            let event = match verdict {
                Verdict::Copy if !was_cloned => "refused a copy of the agent on another gateway",
                Verdict::Readmitted => "readmitted a copy, since the agent's gateway is silent",
                _ => return Ok((verdict, None)),
            };
            operation.audit(Some(&name), event)?;
            Ok((verdict, Some(event)))
        };
        let (verdict, event) = self.registry.operate(&Actor::controller(), pull.now, store).await?;
        if let Some(event) = event {
            tracing::warn!(agent = %agent.identity.name, "{event}");
        }
        Ok(verdict)
    }
}
