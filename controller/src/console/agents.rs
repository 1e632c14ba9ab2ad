//! Finding agents.

use askama::Template;
use axum::extract::State;
use linegauge_schemas::Name;
use serde::Deserialize;

use super::session::Viewer;
use super::{Page, format, show};
use crate::http::inputs::Parameters;
use crate::http::{Api, Refused};
use crate::storage::{Agent, Search};

const PAGE: u32 = 50;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Query {
    q: String,
    silent: bool,
    after: Option<Name>,
}

#[derive(Template)]
#[template(path = "agents.html")]
struct Agents {
    query: Query,
    agents: Vec<Agent>,
    has_more: bool,
}

pub(super) async fn page(
    State(api): State<Api>,
    _: Viewer,
    query: Result<Parameters<Query>, Refused>,
) -> Page {
    let Parameters(query) = query?;
    let search = Search {
        text: query.q.trim().to_owned(),
        silent_since: query.silent.then(|| api.now() - Agent::SILENCE),
        after: query.after.clone(),
    };
    let mut agents = api.controller.stores.registry.find_agents(search, PAGE + 1).await?;
    let has_more = agents.len() > PAGE as usize;
    agents.truncate(PAGE as usize);
    show(&Agents { query, agents, has_more })
}
