//! The HTTP API: its listeners, who may call it and how much, its routes, and its refusals.

mod agents;
pub(crate) mod auth;
mod clock;
mod connection;
mod credentials;
mod fleet;
mod health;
pub(crate) mod inputs;
mod instances;
pub(crate) mod ledger;
mod limits;
mod listener;
mod lists;
mod paging;
mod plans;
mod quota;
mod refusal;
mod roster;
mod routes;
mod stream;
mod tls;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router, middleware};
use jiff::Timestamp;
use linegauge_schemas::api::{TIME_DOUBTED_HEADER, TIME_HEADER, route};

pub(crate) use health::Phase;
pub use limits::Limits;
pub(crate) use listener::{Listener, OverTls};
pub(crate) use refusal::{Answer, Refused};
pub use routes::openapi;
pub(crate) use tls::Tls;

use crate::controller::Controller;
use auth::Reader;
use health::{Audience, Health};
use limits::Guards;

/// The largest body that is not a batch, a plan or a roster.
const SMALL_BODY_BYTES: usize = 64 * 1024;

/// Prometheus sends this with each scrape, and so do the collectors that stand in for it.
const SCRAPE_HEADER: &str = "x-prometheus-scrape-timeout-seconds";

const MAX_PEER_FETCH_INTERVAL: Duration = Duration::from_mins(1);

/// What every handler works with.
#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) controller: Arc<Controller>,
    pull_every: Duration,
    guards: Arc<Guards>,
    /// The digest of a secret that counts as an administrator's without being stored.
    local_admin: Option<String>,
    pub(crate) health: Arc<Health>,
    pub(crate) backdate_joins: Option<Timestamp>,
}

impl Api {
    pub(crate) fn new(
        controller: Arc<Controller>,
        pull_every: Duration,
        limits: Limits,
        local_admin: Option<String>,
    ) -> Self {
        Self {
            controller,
            pull_every,
            guards: Arc::new(Guards::new(limits)),
            local_admin,
            health: Arc::default(),
            backdate_joins: None,
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.controller.clock.now()
    }

    /// The time by which to date a change to what agents owe. A clock that is behind does not set it.
    fn date(&self) -> Timestamp {
        self.controller.clock.read().latest()
    }

    pub(crate) fn peers_fetch_every(&self) -> Duration {
        self.pull_every.clamp(Duration::from_secs(1), MAX_PEER_FETCH_INTERVAL)
    }

    /// The API, with some pages beside it.
    pub(crate) fn router(&self, pages: Router<Self>) -> Router {
        let absent = async || Refused::not_found("there is no such route in this release");
        let api = Router::from(routes::routes())
            .route(route::OPENAPI, get(async |_: Reader| Json(openapi())));
        self.with_limits(api.merge(pages).merge(health::routes(Audience::Anyone)).fallback(absent))
    }

    /// Puts some routes under the limits on a request's size and time.
    pub(crate) fn with_limits(&self, router: Router<Self>) -> Router {
        router
            .layer(DefaultBodyLimit::max(SMALL_BODY_BYTES))
            .layer(middleware::from_fn(limits::in_time))
            .layer(middleware::from_fn_with_state(self.clone(), stream::supervise))
            .layer(middleware::map_response_with_state(self.clone(), tell_the_time))
            .with_state(self.clone())
    }

    /// The routes for Prometheus and for health checks.
    pub(crate) fn metrics_router(&self) -> Router {
        health::routes(Audience::Operators).route("/metrics", get(metrics)).with_state(self.clone())
    }
}

async fn metrics(
    State(api): State<Api>,
    headers: HeaderMap,
) -> Answer<impl axum::response::IntoResponse> {
    let Controller { metrics, stores, clock, plans, ledgers, leader, .. } = &*api.controller;
    let clock = clock.read();
    let needs_recovery = plans.cached().await.is_ok_and(|cache| cache.kept_since > clock.now);
    metrics.clock_trusted.set((clock.is_trusted() && !needs_recovery).into());
    let families = metrics.gather(stores, ledgers, leader.is_this_one(), api.now()).await?;
    let page = metrics.page(families, headers.contains_key(SCRAPE_HEADER))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], page))
}

async fn tell_the_time(State(api): State<Api>, mut response: Response) -> Response {
    let clock = api.controller.clock.read();
    let now = HeaderValue::try_from(format!("{:.3}", clock.now)).expect("a time is ASCII");
    response.headers_mut().insert(TIME_HEADER, now);
    if !clock.is_trusted() {
        response.headers_mut().insert(TIME_DOUBTED_HEADER, HeaderValue::from_static("?1"));
    }
    response
}
