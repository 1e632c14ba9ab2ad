//! Pulling plans from the controller and pushing records to it. Measuring never waits for this.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_client::{Client, Error, Pulled};
use linegauge_schemas::api::{Batch, Instructions, InstructionsQuery, Receipt, Rejection};
use tokio::time::sleep;

use crate::agent::Agent;
use crate::backoff::Backoff;
use crate::contact::Contact;
use crate::gateway::Gateway;
use crate::job::supported_methods;
use crate::store::Key;
use crate::store::setting::{self, PullState};

/// Small enough to cross a slow uplink well within the time-out.
const BATCH_RECORDS: u32 = 200;
const BATCH_BYTES: usize = 256 * 1024;

/// The controller sets the time between pulls, within these bounds.
const SHORTEST_PULL: Duration = Duration::from_secs(1);
const USUAL_PULL: Duration = Duration::from_secs(60);
const LONGEST_PULL: Duration = Duration::from_secs(86_400);

/// The two calls that a member makes.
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
        tokio::try_join!(biased; self.keep_pulling(wait), self.keep_pushing()).map(drop)
    }

    async fn keep_pulling(&self, mut wait: Duration) -> Result<()> {
        let signals = &self.agent.signals;
        let mut backoff = Backoff::default();
        loop {
            tokio::time::timeout(wait, signals.pull_wanted.notified()).await.ok();
            match self.pull().await {
                Ok(usual) => {
                    wait = usual;
                    backoff = Backoff::default();
                }
                Err(error) => wait = back_off(&error.downcast()?, &mut backoff),
            }
        }
    }

    /// While the controller cannot be reached, the pulls find out when it is back.
    async fn keep_pushing(&self) -> Result<()> {
        loop {
            let mut backoff = Backoff::default();
            while !self.contact.is_shut_out()
                && !self.contact.trouble().is_some_and(|trouble| trouble.is_unreachable)
                && let Err(error) = self.push().await
            {
                sleep(back_off(&error.downcast()?, &mut backoff)).await;
            }
            self.agent.signals.recorded.notified().await;
        }
    }

    /// Delivers every waiting record. A batch that is too large for the controller, or for the
    /// gap between two tests, is halved.
    pub(crate) async fn push(&self) -> Result<()> {
        let store = self.agent.store;
        let mut most = BATCH_RECORDS;
        loop {
            let (keys, records): (Vec<_>, _) =
                store.waiting(most, BATCH_BYTES)?.into_iter().unzip();
            if keys.is_empty() {
                return Ok(());
            }
            let rejected = match self
                .agent
                .signals
                .line
                .while_free(self.controller.push(Batch { records }))
                .await
            {
                Some(Err(Error::Refused { status: 413, message, .. })) if keys.len() == 1 => {
                    vec![Rejection { index: 0, error: message }]
                }
                Some(Err(Error::Refused { status: 413, .. })) | None => {
                    most = keys.len().div_ceil(2) as u32;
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
            let is_taken = |index| rejected.iter().all(|rejection| rejection.index != index);
            let answers: Vec<(Key, bool)> =
                keys.into_iter().enumerate().map(|(index, key)| (key, is_taken(index))).collect();
            store.acknowledge(&answers, self.agent.now())?;
            self.agent.keep_store()?;
        }
    }

    /// Returns how long to wait before the next.
    pub(crate) async fn pull(&self) -> Result<Duration> {
        let Agent { store, gateway, signals, .. } = self.agent;
        let state = store.get(setting::PULL)?.unwrap_or_default();
        let losses = store.losses();
        let query = InstructionsQuery {
            ended_after: state.ended,
            version: Some(crate::VERSION.to_owned()),
            supports: Some(supported_methods()),
        };
        let call = async {
            (gateway.uptime(), self.controller.pull(&query, state.version.as_deref()).await)
        };
        let Some((asked, pulled)) = signals.silence.while_free(call).await else {
            return Ok(Duration::ZERO);
        };
        match &pulled {
            Ok(pulled) => self.note_contact(pulled.time, asked)?,
            Err(error) if self.contact.failed(error, gateway.uptime()) => {
                signals.changed.notify_one()
            }
            Err(_) => {}
        }
        store.put(setting::SHUT_OUT, &self.contact.is_shut_out())?;
        let pulled = pulled?;
        // The answer leaves out what the agent knew when it asked.
        if store.losses() != losses {
            return Ok(Duration::ZERO);
        }
        if let Some((instructions, version)) = pulled.update {
            self.adopt(&instructions, version, &state)?;
        }
        let wait = pulled.next_in.unwrap_or(USUAL_PULL).clamp(SHORTEST_PULL, LONGEST_PULL);
        Ok(wait.mul_f64(0.8 + 0.2 * fastrand::f64()))
    }

    fn note_contact(&self, told: Option<Timestamp>, asked: Duration) -> Result<()> {
        let Agent { store, gateway, signals, clock, .. } = self.agent;
        let before = self.agent.time();
        let heard = clock.learn(gateway, told, asked);
        let after = self.agent.time();
        let is_news = before.is_provisional || (after.error - before.error).abs().as_secs() > 0;
        if is_news && !after.error.is_zero() {
            log::warn!(
                "the gateway's clock is {} s out; going by the controller's",
                after.error.as_secs().abs()
            );
        }
        if self.contact.succeeded(after.now) || is_news {
            signals.changed.notify_one();
            signals.recorded.notify_one();
        }
        match store.get(setting::HEARD)? {
            Some(stored) if stored.is_as_good_as(&heard) => Ok(()),
            // A restart needs to know of a new boot, a step or a dispute, but not of an hour gone by.
            stored => store.write(stored.is_none_or(|stored| !stored.agrees_with(&heard)), || {
                store.put(setting::HEARD, &heard)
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
        let state = PullState { version: Some(version), ended, restored: *restored };
        store.atomically(|| {
            peer_key.as_ref().map(|key| store.put(setting::PEER_KEY, key)).transpose()?;
            store.put(setting::SUPPRESSIONS, suppressions)?;
            store.put(setting::TIER, tier)?;
            if *restored != before.restored {
                store.deliver_again()?;
                self.agent.signals.recorded.notify_one();
            }
            store.assign(&[&assignments[..], demands].concat(), now)?;
            store.put(setting::PULL, &state)
        })?;
        self.agent.signals.changed.notify_one();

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
    let wait = backoff.next() + asked.unwrap_or_default().min(LONGEST_PULL);
    log::warn!("{error}; trying again in {} s", wait.as_secs_f32().ceil());
    wait
}
