//! Making and revoking the tokens of agents, peers and operators.

use std::time::Duration;

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::api::{IssuedToken, NewToken, Role, TokenSummary};
use linegauge_schemas::units::Interval;
use linegauge_schemas::{Secret, Token};

use super::Fleet;
use super::zones::check_labels;
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation, setting};

const DAY: Duration = Duration::from_hours(24);

impl Fleet {
    pub(crate) async fn create_token(
        &self,
        actor: &Actor,
        request: NewToken,
        now: Timestamp,
    ) -> Result<IssuedToken> {
        check_labels(&request.labels)?;
        if request.uses.is_some_and(|uses| uses == 0 || request.role != Role::Agent) {
            let rule = "uses count the agents that join, from 1, so only an agent's token has them";
            bail!(Refusal::Invalid(rule.to_owned()));
        }
        let url = self.registry.setting(setting::URL).await?;
        let authority = self.registry.setting(setting::AUTHORITY).await?;
        let (url, authority) = url.zip(authority).ok_or(Refusal::NotStarted)?;
        let token = Token { url, authority: authority.parse()?, secret: Secret::generate() };
        let summary = self.add_token(actor, &token.secret, request, now).await?;
        Ok(IssuedToken { token, summary })
    }

    /// Stores the token that has this secret.
    pub(crate) async fn add_token(
        &self,
        actor: &Actor,
        secret: &Secret,
        NewToken { role, labels, expires, uses, note }: NewToken,
        now: Timestamp,
    ) -> Result<TokenSummary> {
        let lifetime = match (expires, role) {
            (Some(given), _) => given.0.map(Interval::get),
            // A peer whose token ran out would miss the next key without anyone noticing.
            (None, Role::Peer) => None,
            (None, Role::Agent) => Some(30 * DAY),
            (None, _) => Some(365 * DAY),
        };
        let expires = lifetime.map(|lifetime| now + lifetime);
        let digest = secret.digest();
        let id = digest[..Token::ID_LENGTH].to_owned();
        let token = TokenSummary {
            id,
            role,
            labels,
            note,
            created: now,
            expires,
            used: 0,
            uses,
            revoked: None,
        };
        let add = move |operation: &Operation<'_>| {
            operation.add_token(&digest, &token)?;
            operation.audit(None, &format!("created {} token {}", role.as_str(), token.id))?;
            Ok(token)
        };
        self.registry.operate(actor, now, add).await
    }

    pub(crate) async fn revoke_token(
        &self,
        actor: &Actor,
        id: String,
        now: Timestamp,
    ) -> Result<TokenSummary> {
        let revoke = move |operation: &Operation<'_>| {
            let token = operation.revoke_token(&id)?.ok_or_else(|| {
                Refusal::NotFound("no token has this id; `linegauge token list` shows them".into())
            })?;
            operation.audit(None, &format!("revoked token {}", token.id))?;
            Ok(token)
        };
        self.registry.operate(actor, now, revoke).await
    }
}

pub(crate) fn require_unexpired(token: &TokenSummary, now: Timestamp) -> Result<()> {
    if let Some(expired) = token.expires.filter(|expires| *expires <= now) {
        let remedy = token_remedy(token.role);
        bail!(Refusal::Unauthorized(format!("this token expired at {expired:.0}; {remedy}")));
    }
    Ok(())
}

pub(crate) fn token_remedy(role: Role) -> String {
    format!("make one with `linegauge token create --role {}`", role.as_str())
}
