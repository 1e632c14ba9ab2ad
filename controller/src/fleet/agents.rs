//! Enrolling, finding, labelling and revoking agents.

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::api::{Action, Join, LabelChange, TokenSummary};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Name, Secret};

use super::Fleet;
use super::tokens::require_unexpired;
use super::zones::check_labels;
use crate::refusal::Refusal;
use crate::storage::{Actor, Admission, Agent, Operation};

/// The holder of a join token. The token may have expired, since an agent whose answer was lost
/// must still be able to finish joining.
pub(crate) struct Joiner {
    pub(crate) token: TokenSummary,
    pub(crate) digest: String,
}

impl Fleet {
    /// Enrols an agent as of `joined`. Asking again with the same credential gives the same agent.
    pub(crate) async fn join(
        &self,
        joiner: Joiner,
        Join { name, credential }: Join,
        joined: Timestamp,
        now: Timestamp,
    ) -> Result<Identity> {
        let digest = credential.digest();
        let name = name.unwrap_or_else(|| {
            format!("gw-{}", &digest[..12]).parse().expect("hexadecimal digits are valid in a name")
        });
        let mut admission = Admission::Taken;
        if self.registry.agent_with_credential(digest.clone()).await?.is_none() {
            require_unexpired(&joiner.token, now)?;
            let identity = Identity { name: name.clone(), spread_key: Secret::generate() };
            admission =
                self.registry.add_agent(identity, digest.clone(), joiner.digest, joined).await?;
        }

        let agent = self.registry.agent_with_credential(digest).await?;
        let agent = agent.ok_or_else(|| match admission {
            Admission::TokenUsedUp => Refusal::Unauthorized(
                "this token is used up; make another with `linegauge token create`".to_owned(),
            ),
            Admission::Taken | Admission::Added => Refusal::Conflict(format!(
                "another agent is named {name:?}; choose another with --name"
            )),
        })?;
        require_unrevoked(&agent)?;
        tracing::info!(agent = %agent.identity.name, token = %joiner.token.id, "an agent joined");
        Ok(agent.identity)
    }

    pub(crate) async fn agent(&self, name: &Name) -> Result<Agent> {
        self.registry.agent(name.clone()).await?.ok_or_else(|| no_agent(name))
    }

    /// Changes an agent's labels from now on, and returns the agent as it then is.
    pub(crate) async fn change_labels(
        &self,
        actor: &Actor,
        LabelChange { agent: name, set, remove }: LabelChange,
        now: Timestamp,
    ) -> Result<Agent> {
        check_labels(&set)?;
        let change = move |operation: &Operation<'_>| {
            let agent = require_agent(operation, &name)?;
            let is_changed = |label| set.contains_key(label) || remove.contains(label);
            if let Some(fact) = agent.roster.iter().find(|fact| is_changed(&fact.label)) {
                bail!(Refusal::Invalid(format!(
                    "the roster gives {name} its {}; import a row with the new value",
                    fact.label
                )));
            }
            let mut labels = agent.labels().clone();
            labels.retain(|key, _| !remove.contains(key));
            labels.extend(set);
            operation.relabel(&agent, &labels)?;
            operation.audit(Some(&name), &format!("set its labels to {labels:?}"))?;
            require_agent(operation, &name)
        };
        self.registry.operate(actor, now, change).await
    }

    /// Shuts an agent out, and returns it as it then is.
    pub(crate) async fn revoke(&self, actor: &Actor, name: Name, now: Timestamp) -> Result<Agent> {
        let revoke = move |operation: &Operation<'_>| {
            operation.revoke_agent(&name)?;
            operation.audit(Some(&name), "revoked its credential")?;
            require_agent(operation, &name)
        };
        self.registry.operate(actor, now, revoke).await
    }

    /// An agent and what operators have done to it. This is personal data, so it is audited too.
    pub(crate) async fn export(
        &self,
        actor: &Actor,
        name: Name,
        now: Timestamp,
    ) -> Result<(Agent, Vec<Action>)> {
        let export = move |operation: &Operation<'_>| {
            operation.audit(Some(&name), "exported its data")?;
            require_agent(operation, &name)
        };
        let agent = self.registry.operate(actor, now, export).await?;
        let actions = self.registry.actions(Some(&agent.identity.name)).await?;
        Ok((agent, actions))
    }
}

pub(crate) fn require_agent(operation: &Operation<'_>, name: &Name) -> Result<Agent> {
    operation.agent(name)?.ok_or_else(|| no_agent(name))
}

pub(crate) fn require_unrevoked(agent: &Agent) -> Result<()> {
    if agent.revoked.is_some() {
        bail!(Refusal::Unauthorized("this agent's credential has been revoked".to_owned()));
    }
    Ok(())
}

fn no_agent(name: &Name) -> anyhow::Error {
    Refusal::NotFound(format!("no agent is named {name:?}; `linegauge agents` lists them")).into()
}
