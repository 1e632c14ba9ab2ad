//! Pulls plans from the controller and pushes records to it. Tests never wait for this.

use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_client::{Client, Error, Pulled};
use linegauge_schemas::api::{Batch, Instructions, InstructionsQuery, Receipt, Rejection};
use tokio::time::sleep;

use crate::agent::Agent;
use crate::backoff::Backoff;
use crate::contact::{Contact, is_refusal_of_copy};
use crate::gateway::Gateway;
use crate::job::supported_methods;
use crate::store::Key;
use crate::store::setting::{self, PullState};

/// Small enough to cross a slow uplink well within the time-out.
const BATCH_RECORDS: u32 = 200;
const BATCH_BYTES: usize = 256 * 1024;

/// The controller sets the time between pulls, within these bounds.
const MIN_PULL_INTERVAL: Duration = Duration::from_secs(1);
const DEFAULT_PULL_INTERVAL: Duration = Duration::from_secs(60);
const MAX_PULL_INTERVAL: Duration = Duration::from_secs(86_400);

/// An end further ahead than this was dated by a wrong clock, and must not hide the ends before it.
const MAX_END_AHEAD: SignedDuration = SignedDuration::from_hours(1);

/// The two calls that an enrolled agent makes.
pub(crate) trait Controller {
    async fn pull(&self, query: &InstructionsQuery, known: Option<&str>) -> Result<Pulled, Error>;
    async fn push(&self, batch: Batch) -> Result<Receipt, Error>;
}

impl Controller for Client {
    async fn pull(&self, query: &InstructionsQuery, known: Option<&str>) -> Result<Pulled, Error> {
        Client::pull(self, query, known).await
    }

    async fn push(&self, batch: Batch) -> Result<Receipt, Error> {
        Client::push(self, &batch).await
    }
}

pub(crate) struct Sync<'a, G, C> {
    pub(crate) agent: &'a Agent<'a, G>,
    pub(crate) contact: &'a Contact,
    pub(crate) controller: C,
}

impl<G: Gateway, C: Controller> Sync<'_, G, C> {
    /// Runs until the store fails. The first pull comes after `wait`.
    pub(crate) async fn run(&self, wait: Duration) -> Result<()> {
        tokio::try_join!(biased; self.pull_loop(wait), self.push_loop()).map(drop)
    }

    async fn pull_loop(&self, mut wait: Duration) -> Result<()> {
        let wakeups = &self.agent.wakeups;
        let mut backoff = Backoff::default();
        loop {
            tokio::time::timeout(wait, wakeups.pull_wanted.notified()).await.ok();
            match self.pull().await {
                Ok(interval) => {
                    wait = interval;
                    backoff = Backoff::default();
                }
                Err(error) => wait = back_off(&error.downcast()?, &mut backoff),
            }
        }
    }

    /// Pushes pause while the controller is unreachable. The pulls detect when it is back.
    async fn push_loop(&self) -> Result<()> {
        loop {
            let mut backoff = Backoff::default();
            while !self.contact.is_unauthorized()
                && !self.contact.failures().is_some_and(|failures| failures.is_unreachable)
                && let Err(error) = self.push().await
            {
                sleep(back_off(&error.downcast()?, &mut backoff)).await;
            }
            self.agent.wakeups.recorded.notified().await;
        }
    }

    /// Delivers every waiting record. A batch that is too large for the controller, or for the
    /// gap between two tests, is halved.
    pub(crate) async fn push(&self) -> Result<()> {
        let store = self.agent.store;
        let mut batch_size = BATCH_RECORDS;
        loop {
            let (keys, records): (Vec<_>, _) =
                store.waiting(batch_size, BATCH_BYTES)?.into_iter().unzip();
            if keys.is_empty() {
                return Ok(());
            }
            let rejected = match self
                .agent
                .wakeups
                .line
                .while_free(self.controller.push(Batch { records }))
                .await
            {
                Some(Err(Error::Refused { status: 413, message, .. })) if keys.len() == 1 => {
                    vec![Rejection { index: 0, error: message, retry: false }]
                }
                Some(Err(Error::Refused { status: 413, .. })) | None => {
                    batch_size = keys.len().div_ceil(2) as u32;
                    continue;
                }
                Some(receipt) => receipt?.rejected,
            };
            if let Some(first) = rejected.first() {
                log::error!(
                    "the controller rejected {} of the records, which are set aside; of the first: {}",
                    rejected.len(),
                    first.error
                );
            }
            let retries = rejected.iter().filter(|rejection| rejection.retry);
            if let Some(first) = retries.filter_map(|rejection| keys.get(rejection.index)).min() {
                store.retry_later(first, self.agent.now())?;
            }
            let is_taken = |index| rejected.iter().all(|rejection| rejection.index != index);
            let answers: Vec<(Key, bool)> =
                keys.into_iter().enumerate().map(|(index, key)| (key, is_taken(index))).collect();
            store.acknowledge(&answers, self.agent.now())?;
            self.agent.maintain_store()?;
        }
    }

    /// Pulls once, and returns how long to wait before the next pull.
    pub(crate) async fn pull(&self) -> Result<Duration> {
        let Agent { store, gateway, wakeups, .. } = self.agent;
        let state = store.get(setting::PULL)?.unwrap_or_default();
        let losses = store.losses();
        let query = InstructionsQuery {
            ended_after: state.ended,
            version: Some(crate::VERSION.to_owned()),
            supports: Some(supported_methods()),
            copy: store.get(setting::COPY)?.unwrap_or_default(),
        };
        let call = async {
            (gateway.uptime(), self.controller.pull(&query, state.version.as_deref()).await)
        };
        let Some((asked, pulled)) = wakeups.quiet.while_free(call).await else {
            return Ok(Duration::ZERO);
        };
        match &pulled {
            Ok(_) if query.copy => store.readmit()?,
            Err(error) if is_refusal_of_copy(error) => store.put(setting::COPY, &true)?,
            _ => {}
        }
        match &pulled {
            Ok(pulled) if pulled.is_time_doubted && self.agent.clock.has_source() => {
                self.record_contact(false)
            }
            Ok(pulled) => self.follow_time(pulled.time, asked)?,
            Err(error) if self.contact.failed(error, gateway.uptime()) => {
                wakeups.changed.notify_one()
            }
            Err(_) => {}
        }
        store.put(setting::UNAUTHORIZED, &self.contact.is_unauthorized())?;
        let pulled = pulled?;
        // The response omits what the agent knew when it asked, which the store has since lost. Ask
        // again.
        if store.losses() != losses {
            return Ok(Duration::ZERO);
        }
        if let Some((instructions, version)) = pulled.update {
            self.adopt(&instructions, version, &state)?;
        }
        if store.queue_retries(self.agent.now())? {
            wakeups.recorded.notify_one();
        }
        let wait = pulled
            .next_in
            .unwrap_or(DEFAULT_PULL_INTERVAL)
            .clamp(MIN_PULL_INTERVAL, MAX_PULL_INTERVAL);
        Ok(wait.mul_f64(0.8 + 0.2 * fastrand::f64()))
    }

    fn record_contact(&self, clock_changed: bool) {
        if self.contact.succeeded(self.agent.now()) || clock_changed {
            self.agent.wakeups.changed.notify_one();
            self.agent.wakeups.recorded.notify_one();
        }
    }

    fn follow_time(&self, reported: Option<Timestamp>, asked: Duration) -> Result<()> {
        let Agent { store, gateway, clock, .. } = self.agent;
        let before = self.agent.time();
        let controller_time = clock.learn(gateway, reported, asked);
        let after = self.agent.time();
        let clock_changed =
            before.is_provisional || (after.error - before.error).abs().as_secs() > 0;
        if clock_changed && !after.error.is_zero() {
            log::warn!(
                "the gateway's clock is {} s out; going by the controller's",
                after.error.as_secs().abs()
            );
        }
        self.record_contact(clock_changed);
        match store.get(setting::CONTROLLER_TIME)? {
            Some(stored) if stored.is_as_good_as(&controller_time) => Ok(()),
            // Commit a new boot, a step or a dispute at once, since a restart needs them. A later
            // timestamp alone can wait.
            stored => store
                .write(stored.is_none_or(|stored| !stored.agrees_with(&controller_time)), || {
                    store.put(setting::CONTROLLER_TIME, &controller_time)
                }),
        }
    }

    fn adopt(
        &self,
        instructions: &Instructions,
        version: String,
        before: &PullState,
    ) -> Result<()> {
        let Instructions { assignments, peer_key, demands, suppressions, tier, restored } =
            instructions;
        let store = self.agent.store;
        let now = self.agent.now();
        let ended = assignments.iter().map(|assigned| assigned.until).fold(before.ended, Ord::max);
        let ended = ended.map(|end| if end > now + MAX_END_AHEAD { now } else { end });
        let state = PullState { version: Some(version), ended, restored: *restored };
        store.atomically(|| {
            peer_key.as_ref().map(|key| store.put(setting::PEER_KEY, key)).transpose()?;
            store.put(setting::SUPPRESSIONS, suppressions)?;
            store.put(setting::TIER, tier)?;
            if *restored != before.restored {
                store.deliver_again(now)?;
                self.agent.wakeups.recorded.notify_one();
            }
            store.assign(&[&assignments[..], demands].concat(), now)?;
            store.put(setting::PULL, &state)
        })?;
        self.agent.wakeups.changed.notify_one();

        let in_force = assignments.iter().filter(|assigned| assigned.until.is_none());
        let in_force: Vec<_> = in_force
            .map(|assigned| format!("{} (revision {})", assigned.plan, assigned.revision))
            .collect();
        log::info!(
            "plans in force: {}",
            if in_force.is_empty() { "none".to_owned() } else { in_force.join(", ") }
        );
        Ok(())
    }
}

/// How long to wait after a failed call.
fn back_off(error: &Error, backoff: &mut Backoff) -> Duration {
    let asked = if let Error::Refused { retry_after, .. } = error { *retry_after } else { None };
    let wait = backoff.next() + asked.unwrap_or_default().min(MAX_PULL_INTERVAL);
    log::warn!("{error}; trying again in {} s", wait.as_secs_f32().ceil());
    wait
}
