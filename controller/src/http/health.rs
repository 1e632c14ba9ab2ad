//! The routes by which a supervisor and a load balancer tell how a controller is.

use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use tokio::sync::{Mutex, watch};

use super::Api;

/// Anyone may ask, so the stores are asked no more often than this.
const FRESH: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(4);

/// How far a controller has got in stopping.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Phase {
    #[default]
    Serving,
    /// It serves as before, but says that it is not ready.
    Draining,
    /// It only finishes the requests that it has.
    Closing,
}

#[derive(Default)]
pub(crate) struct Health {
    pub(crate) phase: watch::Sender<Phase>,
    /// When the stores were last asked, and whether they answered.
    checked: Mutex<Option<(Instant, bool)>>,
}

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/healthz", get(async || "alive\n")).route("/readyz", get(ready))
}

async fn ready(State(api): State<Api>) -> (StatusCode, &'static str) {
    if *api.health.phase.borrow() != Phase::Serving {
        return (StatusCode::SERVICE_UNAVAILABLE, "stopping\n");
    }
    let mut checked = api.health.checked.lock().await;
    if checked.is_none_or(|(time, _)| time.elapsed() > FRESH) {
        let stores = async {
            tokio::try_join!(api.controller.plans.cached(), api.controller.stores.records.check())
        };
        let do_answer =
            tokio::time::timeout(TIMEOUT, stores).await.is_ok_and(|answers| answers.is_ok());
        *checked = Some((Instant::now(), do_answer));
    }
    match *checked {
        Some((_, true)) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "a store does not answer\n"),
    }
}
