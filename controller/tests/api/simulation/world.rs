//! The controller, its clock, and its operator.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use axum::body::Bytes;
use axum::http::{Response, header, request};
use linegauge_controller::simulation::Simulated;
use serde::de::DeserializeOwned;
use tokio::time::sleep;

use super::*;

pub(super) const RETENTION: Duration = Duration::from_hours(48);

/// Steps fall between slots.
const START: Timestamp = Timestamp::constant(1_772_409_600 + 7 * 60, 0);

pub(super) struct World {
    pub(super) seed: u64,
    pub(super) random: Rng,
    pub(super) step: u32,
    /// When each revision was applied, and the seconds between its slots.
    pub(super) revisions: Vec<(Timestamp, i64)>,
    pub(super) seen: BTreeSet<&'static str>,
    /// How far the controller's clock is ahead, and until which step.
    clock_fault: (SignedDuration, u32),
    controller: Simulated,
    folder: tempfile::TempDir,
}

impl World {
    pub(super) async fn new(seed: u64) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let controller = Simulated::open_at(&folder.path().into(), START).await.unwrap();
        controller.apply(&revision(0, 3600), None, START).await.unwrap();
        controller.run_jobs(Some(RETENTION), START).await;
        Self {
            seed,
            random: Rng::with_seed(seed),
            step: 0,
            revisions: vec![(START, 3600)],
            seen: BTreeSet::new(),
            clock_fault: (SignedDuration::ZERO, 0),
            controller,
            folder,
        }
    }

    pub(super) fn truth(&self) -> Timestamp {
        START + STEP * self.step
    }

    fn clock(&self) -> Timestamp {
        let (error, until) = self.clock_fault;
        if self.step < until { self.truth() + error } else { self.truth() }
    }

    pub(super) async fn join(&self, agent: &str) -> (Identity, Secret) {
        let identity = Identity { name: name(agent), spread_key: Secret::generate() };
        let member = self.controller.join(identity.clone(), self.clock()).await.unwrap();
        (identity, member.credential().clone())
    }

    pub(super) async fn advance(&mut self) {
        sleep(STEP).await;
        self.step += 1;
        // Whether a call is answered before its caller leaves depends on the threads. That must not
        // change what strikes in later steps.
        self.random.seed(self.seed << 32 | u64::from(self.step));
        self.controller.run_jobs(Some(RETENTION), self.clock()).await;
        let kept_since = self.get::<ClockStatus>(route::CLOCK).await.kept_since;
        assert!(kept_since <= Some(self.truth() - RETENTION), "LINEGAUGE_SEED={}", self.seed);
    }

    /// By two days to ten years, either way.
    pub(super) fn break_clock(&mut self, until: u32) {
        let error = SignedDuration::from_hours((48.0 * 1825_f64.powf(self.random.f64())) as i64);
        let is_ahead = self.random.bool();
        self.seen.insert(if is_ahead { "a clock ahead" } else { "a clock behind" });
        self.clock_fault = (if is_ahead { error } else { -error }, until);
    }

    pub(super) async fn restart(&mut self) {
        let storage = self.folder.path().into();
        self.controller = Simulated::open_at(&storage, self.clock()).await.unwrap();
        if self.clock() != self.truth() {
            self.seen.insert("a start on a wrong clock");
        }
    }

    /// Only on a right clock, so that the check knows from when the revision binds.
    pub(super) async fn apply_revision(&mut self) {
        if self.clock() != self.truth() {
            return;
        }
        let every = [1800, 3600, 7200][self.random.usize(..3)];
        let request = Request::post(route::PLANS);
        let is_answered =
            self.call_and_maybe_leave(request, revision(self.step + 1, every)).await.is_some();
        let has_landed = self.get::<Vec<Value>>(route::PLANS).await.len() > self.revisions.len();
        if has_landed {
            self.revisions.push((self.truth(), every));
        }
        if !is_answered {
            self.seen.insert(if has_landed {
                "a change landed unanswered"
            } else {
                "a change was broken off"
            });
        }
    }

    pub(super) async fn change(&mut self, request: request::Builder, json: String) {
        let request = request.header(header::CONTENT_TYPE, "application/json");
        let status =
            self.call_and_maybe_leave(request, json).await.map(|answer| answer.status().as_u16());
        // The agent may have been erased.
        assert!(
            matches!(status, None | Some(200 | 404)),
            "{status:?} with LINEGAUGE_SEED={}",
            self.seed
        );
    }

    pub(super) async fn get<T: DeserializeOwned>(&self, uri: &str) -> T {
        let answer = self.call(Request::get(uri), String::new()).await;
        serde_json::from_slice(answer.body()).unwrap_or_else(|error| panic!("{error}: {answer:?}"))
    }

    pub(super) async fn call(&self, request: request::Builder, body: String) -> Response<Bytes> {
        self.controller.call(request.body(body.into()).unwrap(), self.clock()).await.unwrap()
    }

    /// Until the faults end, half of these calls hang up at one of the handler's waits.
    pub(super) async fn call_and_maybe_leave(
        &mut self,
        request: request::Builder,
        body: String,
    ) -> Option<Response<Bytes>> {
        if self.step >= STEPS || self.random.bool() {
            return Some(self.call(request, body).await);
        }
        let waits = self.random.u8(0..5);
        let mut call = pin!(self.call(request, body));
        for _ in 0..waits {
            if let Poll::Ready(answer) = call.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            {
                return Some(answer);
            }
            // The virtual clock moves only once every other task and thread is idle.
            sleep(Duration::from_millis(1)).await;
        }
        None
    }
}

fn revision(number: u32, every: i64) -> String {
    format!(
        "# {number}
version: 1
name: p
peers: {{ a: peer.invalid }}
tasks: {{ down: {{ method: capacity, peer: a }} }}
schedules: {{ s: {{ every: {every}s, spread: 0, run: down }} }}"
    )
}
