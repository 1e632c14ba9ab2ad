//! The requests that operators make.

use http::{Method, header};
use linegauge_schemas::api::{
    Action, AgentExport, AgentSummary, Applied, ClockConfirmation, ClockRecovery, ClockStatus,
    Demand, IssuedToken, KeySummary, LabelChange, LedgerQuery, NewDemand, NewToken, PlanRevision,
    Redelivery, Rollout, Rotation, Suppressed, Suppression, TokenSummary, route,
};
use linegauge_schemas::record::Record;
use linegauge_schemas::units::Share;
use linegauge_schemas::{Name, Token};

use crate::{Client, Download, Error};

impl Client {
    /// Creates a token.
    pub async fn issue_token(&self, request: &NewToken) -> Result<IssuedToken, Error> {
        self.send_and_read(self.request(Method::POST, route::TOKENS).json(request)).await
    }

    /// The same, for a caller that needs only the token itself.
    pub async fn create_token(&self, request: &NewToken) -> Result<Token, Error> {
        Ok(self.issue_token(request).await?.token)
    }

    /// Every token, oldest first.
    pub async fn tokens(&self) -> Result<Vec<TokenSummary>, Error> {
        self.send_and_read(self.request(Method::GET, route::TOKENS)).await
    }

    /// Revokes the token that has this id.
    pub async fn revoke_token(&self, id: &Name) -> Result<TokenSummary, Error> {
        self.send_and_read(self.request(Method::DELETE, &format!("{}/{id}", route::TOKENS))).await
    }

    /// Makes a plan's text its newest revision.
    pub async fn apply_plan(&self, yaml: &str) -> Result<Applied, Error> {
        self.roll_out(yaml, None).await
    }

    /// The same for a share of the agents, or with `None` for all.
    pub async fn roll_out(&self, yaml: &str, rollout: Option<Share>) -> Result<Applied, Error> {
        let request = self.request(Method::POST, route::PLANS).query(&Rollout { rollout });
        self.send_and_read(
            request.header(header::CONTENT_TYPE, "application/yaml").body(yaml.to_owned()),
        )
        .await
    }

    /// Every revision of every plan, oldest first.
    pub async fn plans(&self) -> Result<Vec<PlanRevision>, Error> {
        self.send_and_read(self.request(Method::GET, route::PLANS)).await
    }

    /// The agents, by name.
    pub async fn agents(&self) -> Result<Vec<AgentSummary>, Error> {
        self.send_and_read(self.request(Method::GET, route::AGENTS)).await
    }

    /// Changes an agent's labels.
    pub async fn change_labels(&self, change: &LabelChange) -> Result<AgentSummary, Error> {
        self.send_and_read(self.request(Method::POST, route::LABELS).json(change)).await
    }

    /// The ledger, by agent and then by slot.
    pub async fn ledger(&self, query: &LedgerQuery) -> Result<Ledger<'_>, Error> {
        let response = self.send(self.request(Method::GET, route::LEDGER).query(query)).await?;
        Ok(Ledger { download: Download { token: &self.token, response }, unread: Vec::new() })
    }

    /// Revokes an agent's credential. Its records stay.
    pub async fn revoke_agent(&self, agent: &Name) -> Result<AgentSummary, Error> {
        self.send_and_read(
            self.request(Method::DELETE, &format!("{}/{agent}/credential", route::AGENTS)),
        )
        .await
    }

    /// What is kept about an agent beside its records.
    pub async fn export_agent(&self, agent: &Name) -> Result<AgentExport, Error> {
        self.send_and_read(self.request(Method::GET, &format!("{}/{agent}", route::AGENTS))).await
    }

    /// Removes an agent with all its records.
    pub async fn erase_agent(&self, agent: &Name) -> Result<AgentSummary, Error> {
        self.send_and_read(self.request(Method::DELETE, &format!("{}/{agent}", route::AGENTS)))
            .await
    }

    /// Adds a suppression, or replaces the one of its name.
    pub async fn suppress(&self, suppression: &Suppression) -> Result<Suppressed, Error> {
        self.send_and_read(self.request(Method::POST, route::SUPPRESSIONS).json(suppression)).await
    }

    /// The suppressions, by name.
    pub async fn suppressions(&self) -> Result<Vec<Suppression>, Error> {
        self.send_and_read(self.request(Method::GET, route::SUPPRESSIONS)).await
    }

    /// Removes a suppression.
    pub async fn lift(&self, name: &Name) -> Result<Suppression, Error> {
        self.send_and_read(self.request(Method::DELETE, &format!("{}/{name}", route::SUPPRESSIONS)))
            .await
    }

    /// Asks one agent for a test.
    pub async fn demand(&self, request: &NewDemand) -> Result<Demand, Error> {
        self.send_and_read(self.request(Method::POST, route::DEMANDS).json(request)).await
    }

    /// Asks every agent to send again the records that it still holds.
    pub async fn redeliver(&self) -> Result<Redelivery, Error> {
        self.send_and_read(self.request(Method::POST, route::REDELIVERIES)).await
    }

    /// What the controller's clock says, and whether it is trusted.
    pub async fn clock(&self) -> Result<ClockStatus, Error> {
        self.send_and_read(self.request(Method::GET, route::CLOCK)).await
    }

    /// Tells the controller that its clock is right.
    pub async fn confirm_clock(&self, request: &ClockConfirmation) -> Result<ClockStatus, Error> {
        self.send_and_read(self.request(Method::POST, route::CLOCK_CONFIRMATIONS).json(request))
            .await
    }

    /// Confirms the clock, and undoes what a wrong one did.
    pub async fn recover_clock(&self, request: &ClockRecovery) -> Result<ClockStatus, Error> {
        self.send_and_read(self.request(Method::POST, route::CLOCK_RECOVERIES).json(request)).await
    }

    /// Begins a change of the key between agents and peers.
    pub async fn rotate_key(&self, request: &Rotation) -> Result<Vec<KeySummary>, Error> {
        self.send_and_read(self.request(Method::POST, route::KEY_ROTATIONS).json(request)).await
    }

    /// The keys that peers accept, without their secrets.
    pub async fn keys(&self) -> Result<Vec<KeySummary>, Error> {
        self.send_and_read(self.request(Method::GET, route::KEY_ROTATIONS)).await
    }

    /// What operators have done, oldest first.
    pub async fn audit(&self) -> Result<Vec<Action>, Error> {
        self.send_and_read(self.request(Method::GET, route::AUDIT)).await
    }
}

/// The ledger as it arrives.
#[derive(Debug)]
pub struct Ledger<'a> {
    download: Download<'a>,
    unread: Vec<u8>,
}

impl Ledger<'_> {
    /// The next few records, or `None` after the last. A listing that is cut short is an error.
    pub async fn next_records(&mut self) -> Result<Option<Vec<Record>>, Error> {
        let Some(chunk) = self.download.next_piece().await? else {
            return Ok(None);
        };
        self.unread.extend_from_slice(&chunk);
        let whole_lines =
            self.unread.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
        let records: Result<_, _> =
            serde_json::Deserializer::from_slice(&self.unread[..whole_lines]).into_iter().collect();
        self.unread.drain(..whole_lines);
        Ok(Some(records?))
    }
}
