//! The HTTP API: routes, who may use them, and how refusals are worded.

mod access;
mod agents;
mod operators;
mod refusal;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::routing::{get, post};
use jiff::Timestamp;
use linegauge_schemas::api::{MAX_BODY_BYTES, route};
use tokio::net::TcpListener;

use crate::Controller;
use refusal::{Answer, Refused};

/// The names of the registry's settings.
pub(crate) mod setting {
    pub(crate) const URL: &str = "url";
    pub(crate) const AUTHORITY: &str = "authority";
    pub(crate) const PEER_KEY: &str = "peer-key";
}

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) controller: Arc<Controller>,
    pub(crate) pull_every: Duration,
    /// The digest of a secret that counts as an administrator's without being stored.
    pub(crate) local_admin: Option<String>,
}

impl Api {
    async fn setting(&self, name: &'static str) -> Answer<String> {
        let value = self.controller.registry.setting(name).await?;
        value.ok_or_else(|| {
            Refused::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "it has not finished starting; run `linegauge serve` first",
            )
        })
    }
}

pub(crate) fn router(api: Api) -> Router {
    Router::new()
        .route(route::JOIN, post(agents::join))
        .route(route::INSTRUCTIONS, get(agents::instructions))
        .route(route::RECORDS, post(agents::records))
        .route(route::PEER_KEYS, get(agents::peer_keys))
        .route(route::TOKENS, post(operators::create_token))
        .route(route::PLANS, get(operators::plans).post(operators::apply_plan))
        .route(route::AGENTS, get(operators::agents))
        .route(route::LABELS, post(operators::change_labels))
        .route(route::LEDGER, get(operators::ledger))
        .fallback(async || {
            Refused::new(StatusCode::NOT_FOUND, "there is no such route in this release")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(api)
}

pub(crate) async fn serve_metrics(listener: TcpListener, controller: Arc<Controller>) {
    let page = async |State(controller): State<Arc<Controller>>| {
        let text = controller.render_metrics(Timestamp::now()).await?;
        Answer::Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
    };
    if let Err(error) =
        axum::serve(listener, Router::new().route("/metrics", get(page)).with_state(controller))
            .await
    {
        tracing::error!("the metrics listener stopped: {error}");
    }
}
