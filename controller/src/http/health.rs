//! The routes by which a supervisor and a load balancer tell how a controller is.

use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use tokio::sync::{Mutex, watch};

use super::Api;
use crate::storage::WriteHealth;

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

/// Who asks. The cause of a fault may name files and servers, so not everyone is told it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Audience {
    Anyone,
    Operators,
}

pub(super) fn routes(audience: Audience) -> Router<Api> {
    let ready = async move |State(api): State<Api>| match why_not_ready(&api, audience).await {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason),
    };
    Router::new().route("/healthz", get(async || "alive\n")).route("/readyz", get(ready))
}

async fn why_not_ready(api: &Api, audience: Audience) -> Option<String> {
    if *api.health.phase.borrow() != Phase::Serving {
        return Some("stopping\n".to_owned());
    }
    let line = |(store, health): (_, &WriteHealth)| {
        let fault = health.fault()?;
        let cause =
            if audience == Audience::Operators { &fault } else { "see the controller's log" };
        Some(format!("the {store} cannot be written: {cause}\n"))
    };
    let faults: String = api.controller.stores.health().into_iter().filter_map(line).collect();
    if !faults.is_empty() {
        return Some(faults);
    }
    (!stores_answer(api).await).then(|| "a store does not answer\n".to_owned())
}

async fn stores_answer(api: &Api) -> bool {
    let mut checked = api.health.checked.lock().await;
    if checked.is_none_or(|(time, _)| time.elapsed() > FRESH) {
        let stores = async {
            tokio::try_join!(api.controller.plans.cached(), api.controller.stores.records.check())
        };
        let do_answer =
            tokio::time::timeout(TIMEOUT, stores).await.is_ok_and(|answers| answers.is_ok());
        *checked = Some((Instant::now(), do_answer));
    }
    matches!(*checked, Some((_, true)))
}
