//! The real controller and collector with no sockets and no clock, for simulations.

mod count;
mod member;

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::http::{Request, Response, header};
use futures_util::FutureExt;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use jiff::Timestamp;
use linegauge_report::{Report, Terms};
use linegauge_schemas::api::{NewToken, RosterQuery, Suppression};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::units::Share;
use linegauge_schemas::{Name, Secret};

pub use member::Member;

use crate::clock::WallClock;
use crate::controller::Controller;
use crate::http::{Api, Limits};
use crate::metrics::MetricLimits;
use crate::storage::{Actor, Storage};
use crate::threads::lock;
use count::Count;

const PULL_EVERY: Duration = Duration::from_mins(15);

/// A controller whose every call is told the time.
#[derive(Clone)]
pub struct Simulated {
    controller: Arc<Controller>,
    router: Router,
    /// What its clock shows.
    time: Arc<Mutex<Timestamp>>,
    administrator: Secret,
}

impl Simulated {
    /// The controller of some stores.
    pub async fn open(storage: &Storage) -> Result<Self> {
        Self::open_at(storage, Timestamp::UNIX_EPOCH).await
    }

    /// The same, started when its clock shows `now`.
    #[doc(hidden)]
    pub async fn open_at(storage: &Storage, now: Timestamp) -> Result<Self> {
        let time = Arc::new(Mutex::new(now));
        let shown = time.clone();
        let clock = WallClock::new(move || *lock(&shown));
        // Unboxed, the futures of a simulation nest more deeply than the compiler allows.
        let controller = Controller::open(storage, MetricLimits::default(), clock).boxed().await?;
        let administrator = Secret::generate();
        let limits = Limits { max_requests: NonZeroU32::MAX, ..Limits::default() };
        let api = Api::new(controller.clone(), PULL_EVERY, limits, Some(administrator.digest()));
        Ok(Self { controller, router: api.router(Router::new()), time, administrator })
    }

    /// Answers a request as the API does. One without a secret is an administrator's.
    #[doc(hidden)]
    pub async fn call(
        &self,
        mut request: Request<Body>,
        now: Timestamp,
    ) -> Result<Response<Bytes>> {
        *lock(&self.time) = now;
        let bearer = format!("Bearer {}", self.administrator).parse()?;
        request.headers_mut().entry(header::AUTHORIZATION).or_insert(bearer);
        let response = TowerToHyperService::new(self.router.clone()).call(request).await?;
        let (parts, body) = response.into_parts();
        Ok(Response::from_parts(parts, to_bytes(body, usize::MAX).await?))
    }

    /// Does each background job once.
    #[doc(hidden)]
    pub async fn run_jobs(&self, retention: Option<Duration>, now: Timestamp) {
        *lock(&self.time) = now;
        self.controller.jobs(PULL_EVERY, retention).run_once().await;
    }

    /// For each agent, how many scheduled records a reader of the store gets, and for how many slots.
    pub async fn count_records(&self) -> Result<Vec<(Name, [usize; 2])>> {
        let Controller { fleet, ledgers, .. } = &*self.controller;
        let ever = Timestamp::MIN..Timestamp::MAX;
        let shares =
            ledgers.scan(fleet.agents(), ever, Timestamp::UNIX_EPOCH, Count::default).await?;
        Ok(shares.into_iter().flat_map(|share| share.lines).collect())
    }

    /// Lets an agent join.
    pub async fn join(&self, agent: Identity, now: Timestamp) -> Result<Member> {
        let Controller { fleet, stores, .. } = &*self.controller;
        let secret = Secret::generate();
        let member =
            Member { api: self.clone(), agent: agent.name.clone(), credential: secret.clone() };
        fleet.add_token(&Actor::local(), &secret, NewToken::default(), now).await?;
        stores.registry.add_agent(agent, secret.digest(), secret.digest(), now).await?;
        Ok(member)
    }

    /// Imports a roster.
    pub async fn import_roster(&self, csv: String, now: Timestamp) -> Result<()> {
        let options = RosterQuery::default();
        self.controller.fleet.import_roster(&Actor::local(), csv, options, now).await.map(drop)
    }

    /// Makes a report of the whole fleet.
    pub async fn report(&self, terms: Terms, now: Timestamp) -> Result<Report> {
        self.controller.ledgers.report(terms, None, now).boxed().await
    }

    /// Applies a plan.
    pub async fn apply(&self, yaml: &str, rollout: Option<Share>, now: Timestamp) -> Result<()> {
        self.controller.plans.apply(&Actor::local(), yaml.as_bytes(), rollout, now).await.map(drop)
    }

    /// Adds a suppression, as if before it began.
    pub async fn suppress(&self, suppression: Suppression) -> Result<()> {
        let long_ago = Timestamp::UNIX_EPOCH;
        self.controller.plans.suppress(&Actor::local(), suppression, long_ago).await.map(drop)
    }
}
