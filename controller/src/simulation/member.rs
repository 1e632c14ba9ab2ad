//! An agent's calls, which go through the API's own handlers.

use anyhow::{Result, ensure};
use axum::body::{Body, Bytes};
use axum::http::{Request, Response, StatusCode, header, request};
use jiff::Timestamp;
use linegauge_schemas::api::{
    Batch, Instructions, InstructionsQuery, LedgerQuery, NewDemand, Receipt, route,
};
use linegauge_schemas::record::Record;
use linegauge_schemas::{Name, Secret};

use super::Simulated;
use crate::ledger::View;
use crate::storage::Actor;

/// A [`Simulated`] controller as one agent has it.
pub struct Member {
    pub(super) api: Simulated,
    pub(super) agent: Name,
    pub(super) credential: Secret,
}

impl Member {
    /// The agent's secret.
    #[doc(hidden)]
    pub fn credential(&self) -> &Secret {
        &self.credential
    }

    /// Demands a test.
    pub async fn demand(&self, request: NewDemand, now: Timestamp) -> Result<()> {
        let request = NewDemand { agent: self.agent.clone(), ..request };
        self.api.controller.plans.demand(&Actor::local(), request, now).await.map(drop)
    }

    /// Answers a pull.
    pub async fn pull(
        &self,
        query: &InstructionsQuery,
        known: Option<&str>,
        now: Timestamp,
    ) -> Result<(String, Option<Instructions>)> {
        let uri = format!("{}?{}", route::INSTRUCTIONS, serde_html_form::to_string(query)?);
        let request = Request::get(uri).header(header::IF_NONE_MATCH, known.unwrap_or_default());
        let answer = self.call(request, Body::empty(), now).await?;
        let version = answer.headers()[header::ETAG].to_str()?.to_owned();
        let has_changed = answer.status() != StatusCode::NOT_MODIFIED;
        Ok((version, has_changed.then(|| serde_json::from_slice(answer.body())).transpose()?))
    }

    /// Answers a push.
    pub async fn push(&self, batch: Batch, now: Timestamp) -> Result<Receipt> {
        let body = serde_json::to_vec(&batch)?.into();
        let answer = self.call(Request::post(route::RECORDS), body, now).await?;
        self.api.controller.fleet.save_calls(now).await?;
        Ok(serde_json::from_slice(answer.body())?)
    }

    /// The agent's whole ledger.
    pub async fn ledger(&self, now: Timestamp) -> Result<Vec<Record>> {
        let agent = self.api.controller.fleet.agent(&self.agent).await?;
        let ledgers = self.api.controller.ledgers.at(now).await?;
        ledgers.of(&agent).pages(&LedgerQuery::default(), View::Whole).all().await
    }

    async fn call(
        &self,
        request: request::Builder,
        body: Body,
        now: Timestamp,
    ) -> Result<Response<Bytes>> {
        let request = request.header(header::AUTHORIZATION, format!("Bearer {}", self.credential));
        let answer = self.api.call(request.body(body)?, now).await?;
        let status = answer.status();
        ensure!(
            status < StatusCode::BAD_REQUEST,
            "{status}: {}",
            String::from_utf8_lossy(answer.body())
        );
        Ok(answer)
    }
}
