//! The HTTP API: routes, who may use them, and how refusals are worded.

mod access;
mod agents;
mod console;
mod door;
mod fleet;
mod health;
mod inputs;
mod ledger;
mod limits;
mod orders;
mod refusal;
mod roster;
mod routes;
mod trust;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router, middleware};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{TIME_HEADER, route};
use tokio::net::TcpListener;

pub(crate) use door::Door;
pub(crate) use health::Phase;
pub use limits::Limits;
pub use routes::openapi;
pub(crate) use trust::new_token;

use crate::Controller;
use crate::storage::Agent;
use access::Reader;
use health::Health;
use limits::Guards;
use refusal::{Answer, Refused};

/// The largest body that is not a batch, a plan or a roster.
const SMALL_BODY_BYTES: usize = 64 * 1024;

const LONGEST_PEER_FETCH: Duration = Duration::from_mins(1);

#[derive(Clone)]
pub(crate) struct Api {
    controller: Arc<Controller>,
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

    pub(crate) fn peers_fetch_every(&self) -> Duration {
        self.pull_every.clamp(Duration::from_secs(1), LONGEST_PEER_FETCH)
    }

    async fn agent(&self, name: &Name) -> Answer<Agent> {
        let agent = self.controller.registry.agent(name.clone()).await?;
        agent.ok_or_else(|| {
            Refused::absent(format!("no agent is named {name:?}; `linegauge agents` lists them"))
        })
    }

    /// The API and the console.
    fn router(self) -> Router {
        let absent = async || Refused::absent("there is no such route in this release");
        let api = Router::from(routes::routes())
            .route(route::OPENAPI, get(async |_: Reader| Json(openapi())));
        self.finish(api.merge(console::routes()).merge(health::routes()).fallback(absent))
    }

    fn finish(self, router: Router<Self>) -> Router {
        router
            .layer(DefaultBodyLimit::max(SMALL_BODY_BYTES))
            .layer(middleware::from_fn(limits::in_time))
            .layer(middleware::map_response(tell_the_time))
            .with_state(self)
    }
}

async fn tell_the_time(mut response: Response) -> Response {
    let now = HeaderValue::try_from(format!("{:.3}", Timestamp::now())).expect("a time is ASCII");
    response.headers_mut().insert(TIME_HEADER, now);
    response
}

pub(crate) async fn serve_metrics(listener: TcpListener, api: Api) {
    let page = async |State(api): State<Api>| {
        let text = api.controller.render_metrics(Timestamp::now()).await?;
        Answer::Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
    };
    if let Err(error) =
        axum::serve(listener, health::routes().route("/metrics", get(page)).with_state(api)).await
    {
        tracing::error!("the metrics listener stopped: {error}");
    }
}

/// Serves the console alone, without TLS.
pub(crate) async fn serve_console(listener: TcpListener, api: Api) {
    if let Err(error) = axum::serve(listener, api.finish(console::routes())).await {
        tracing::error!("the console's listener stopped: {error}");
    }
}
