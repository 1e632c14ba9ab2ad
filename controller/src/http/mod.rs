//! The HTTP API: routes, who may use them, and how refusals are worded.

mod access;
mod agents;
mod door;
mod fleet;
mod ledger;
mod limits;
mod orders;
mod refusal;
mod trust;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::routing::{delete, get, post};
use axum::{Router, middleware};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{TIME_HEADER, route};
use linegauge_schemas::plan::MAX_PLAN_BYTES;
use tokio::net::TcpListener;

pub(crate) use door::Door;
pub use limits::Limits;
#[cfg(feature = "simulation")]
pub(crate) use trust::new_token;

use crate::Controller;
use crate::storage::Agent;
use limits::Guards;
use refusal::{Answer, Refused};

/// The largest body that is neither a batch nor a plan.
const SMALL_BODY_BYTES: usize = 64 * 1024;

const LONGEST_PEER_FETCH: Duration = Duration::from_mins(1);

#[derive(Clone)]
pub(crate) struct Api {
    controller: Arc<Controller>,
    pull_every: Duration,
    guards: Arc<Guards>,
    /// The digest of a secret that counts as an administrator's without being stored.
    local_admin: Option<String>,
}

impl Api {
    pub(crate) fn new(
        controller: Arc<Controller>,
        pull_every: Duration,
        limits: Limits,
        local_admin: Option<String>,
    ) -> Self {
        Self { controller, pull_every, guards: Arc::new(Guards::new(limits)), local_admin }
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

    fn router(self) -> Router {
        // A plan that is somewhat too large gets the checker's words, with their remedy.
        let plans = get(orders::plans)
            .post(orders::apply_plan)
            .layer(DefaultBodyLimit::max(2 * MAX_PLAN_BYTES));
        let one = |route: &str, rest: &str| format!("{route}/{{name}}{rest}");
        Router::new()
            .route(route::JOIN, post(agents::join))
            .route(route::INSTRUCTIONS, get(agents::instructions))
            .route(route::RECORDS, post(agents::records))
            .route(route::PEER_KEYS, get(agents::peer_keys))
            .route(route::PLANS, plans)
            .route(route::SUPPRESSIONS, get(orders::suppressions).post(orders::suppress))
            .route(&one(route::SUPPRESSIONS, ""), delete(orders::lift))
            .route(route::DEMANDS, post(orders::demand))
            .route(route::AGENTS, get(fleet::agents))
            .route(&one(route::AGENTS, ""), get(fleet::export).delete(fleet::erase))
            .route(&one(route::AGENTS, "/credential"), delete(fleet::revoke))
            .route(route::LABELS, post(fleet::change_labels))
            .route(route::LEDGER, get(ledger::ledger))
            .route(route::TOKENS, get(trust::tokens).post(trust::create_token))
            .route(&one(route::TOKENS, ""), delete(trust::revoke_token))
            .route(route::KEY_ROTATIONS, get(trust::keys).post(trust::rotate_key))
            .route(route::AUDIT, get(trust::audit))
            .fallback(async || {
                Refused::new(StatusCode::NOT_FOUND, "there is no such route in this release")
            })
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
