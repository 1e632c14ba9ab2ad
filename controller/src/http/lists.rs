//! The routes that list agents, the roster, tokens, plans and the audit log. Each list moves its
//! query's `after` on as it is read.

use anyhow::Result;
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use jiff::Timestamp;
use linegauge_report::roster::{RosterStore, overlay};
use linegauge_schemas::api::{
    Action, AgentSummary, AgentsQuery, AuditQuery, LabelFilter, PlanRevision, PlansQuery,
    RosterHistory, RosterListQuery, TokenSummary, TokensQuery,
};
use linegauge_schemas::plan::Labels;

use super::auth::{Admin, Reader};
use super::inputs::Parameters;
use super::paging::{Batch, List, answer};
use super::{Answer, Api};
use crate::refusal::Refusal;

const BATCH: u32 = 250;

/// A revision holds its plan's text.
const BATCH_OF_REVISIONS: u32 = 8;

fn has_all(labels: &Labels, filters: &[LabelFilter]) -> bool {
    filters.iter().all(|filter| labels.get(&filter.key) == Some(&filter.value))
}

pub(super) async fn agents(
    State(api): State<Api>,
    _: Reader,
    uri: Uri,
    Parameters(query): Parameters<AgentsQuery>,
) -> Answer<Response> {
    let limit = query.limit;
    answer(Agents { api, query }, limit, &uri).await
}

struct Agents {
    api: Api,
    query: AgentsQuery,
}

impl List for Agents {
    type Item = AgentSummary;

    async fn next(&mut self) -> Result<Option<Batch<AgentSummary>>> {
        let Self { api, query } = self;
        let agents = api.controller.stores.registry.agents(query.after.as_ref(), BATCH).await?;
        let Some(last) = agents.last() else { return Ok(None) };
        query.after = Some(last.identity.name.clone());
        let catalogue = api.controller.plans.catalogue().await?;
        let chosen = agents.iter().filter(|agent| has_all(agent.labels(), &query.label));
        Ok(Some(
            chosen
                .map(|agent| (agent.identity.name.to_string(), catalogue.summarise(agent)))
                .collect(),
        ))
    }
}

pub(super) async fn roster(
    State(api): State<Api>,
    _: Reader,
    uri: Uri,
    Parameters(query): Parameters<RosterListQuery>,
) -> Answer<Response> {
    let limit = query.limit;
    answer(Roster { api, query }, limit, &uri).await
}

struct Roster {
    api: Api,
    query: RosterListQuery,
}

impl List for Roster {
    type Item = RosterHistory;

    async fn next(&mut self) -> Result<Option<Batch<RosterHistory>>> {
        let Self { api, query } = self;
        let registry = &api.controller.stores.registry;
        let histories = match query.agent.clone() {
            None => registry.roster(query.after.as_ref(), BATCH).await?,
            Some(agent) if query.after.as_ref() >= Some(&agent) => Vec::new(),
            Some(agent) => {
                let known = registry.read_roster(move |table| table.known(&[&agent])).await?;
                let listed = known.into_iter().filter(|(_, known)| !known.facts.is_empty());
                listed.map(|(agent, known)| RosterHistory { agent, facts: known.facts }).collect()
            }
        };
        let Some(last) = histories.last() else { return Ok(None) };
        query.after = Some(last.agent.clone());
        let now = api.now();
        let is_chosen = |history: &RosterHistory| {
            let mut labels = Labels::new();
            overlay(&mut labels, &history.facts, now);
            has_all(&labels, &query.label)
        };
        let chosen = histories.into_iter().filter(is_chosen);
        Ok(Some(chosen.map(|history| (history.agent.to_string(), history)).collect()))
    }
}

pub(super) async fn tokens(
    State(api): State<Api>,
    _: Admin,
    uri: Uri,
    Parameters(query): Parameters<TokensQuery>,
) -> Answer<Response> {
    let limit = query.limit;
    answer(Tokens { api, query }, limit, &uri).await
}

struct Tokens {
    api: Api,
    query: TokensQuery,
}

impl List for Tokens {
    type Item = TokenSummary;

    async fn next(&mut self) -> Result<Option<Batch<TokenSummary>>> {
        let Self { api, query } = self;
        let registry = &api.controller.stores.registry;
        let tokens = registry.tokens_after(query.after.clone(), query.role, BATCH).await?;
        let tokens = tokens.ok_or_else(|| {
            Refusal::NotFound(
                "no token has the id in `after`; `linegauge token list` shows them".into(),
            )
        })?;
        let Some(last) = tokens.last() else { return Ok(None) };
        query.after = Some(last.id.parse()?);
        Ok(Some(tokens.into_iter().map(|token| (token.id.clone(), token)).collect()))
    }
}

pub(super) async fn plans(
    State(api): State<Api>,
    _: Reader,
    uri: Uri,
    Parameters(query): Parameters<PlansQuery>,
) -> Answer<Response> {
    let limit = query.limit;
    answer(Revisions { api, query }, limit, &uri).await
}

struct Revisions {
    api: Api,
    query: PlansQuery,
}

impl List for Revisions {
    type Item = PlanRevision;

    async fn next(&mut self) -> Result<Option<Batch<PlanRevision>>> {
        let Self { api, query } = self;
        let registry = &api.controller.stores.registry;
        let after = query.after.unwrap_or(0);
        let revisions =
            registry.revisions_after(after, query.plan.as_ref(), BATCH_OF_REVISIONS).await?;
        let Some((last, _)) = revisions.last() else { return Ok(None) };
        query.after = Some(*last);
        Ok(Some(
            revisions.into_iter().map(|(position, each)| (position.to_string(), each)).collect(),
        ))
    }
}

pub(super) async fn audit(
    State(api): State<Api>,
    _: Admin,
    uri: Uri,
    Parameters(query): Parameters<AuditQuery>,
) -> Answer<Response> {
    let limit = query.limit;
    answer(Audit { api, query }, limit, &uri).await
}

struct Audit {
    api: Api,
    query: AuditQuery,
}

impl List for Audit {
    type Item = Action;

    async fn next(&mut self) -> Result<Option<Batch<Action>>> {
        let Self { api, query } = self;
        let from = (query.from.unwrap_or(Timestamp::MIN), 0);
        let after = query.after.as_deref().map(audit_cursor).transpose()?;
        let (mut time, mut count) = after.unwrap_or(from).max(from);
        let mut batch = Vec::new();
        for action in
            api.controller.stores.registry.actions_since(time, count, query, BATCH).await?
        {
            count = if action.time == time { count + 1 } else { 1 };
            time = action.time;
            batch.push((format!("{}.{count}", time.as_microsecond()), action));
        }
        let Some((last, _)) = batch.last() else { return Ok(None) };
        query.after = Some(last.clone());
        Ok(Some(batch))
    }
}

/// A time, and how many entries of that very time have been listed.
fn audit_cursor(text: &str) -> Result<(Timestamp, u32), Refusal> {
    let parse = || {
        let (time, count) = text.split_once('.')?;
        Some((Timestamp::from_microsecond(time.parse().ok()?).ok()?, count.parse().ok()?))
    };
    parse().ok_or_else(|| {
        Refusal::Invalid(format!(
            "{text:?} is not a place in the audit log; use the `after` that the page before gave"
        ))
    })
}
