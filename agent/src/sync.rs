//! Pulling plans from the controller and pushing records to it. Measuring never waits for this.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_client::{Client, Error};
use linegauge_schemas::api::{Batch, Instructions, InstructionsQuery, Rejection};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};

use crate::backoff::Backoff;
use crate::signals::Signals;
use crate::store::{Store, setting};

/// Small enough to cross a slow uplink well within the time-out.
const BATCH_RECORDS: u32 = 200;
const BATCH_BYTES: usize = 256 * 1024;

/// The controller sets the time between pulls, within these bounds.
const SHORTEST_PULL: Duration = Duration::from_secs(1);
const USUAL_PULL: Duration = Duration::from_secs(60);
const LONGEST_PULL: Duration = Duration::from_secs(86_400);

/// What the latest accepted pull said.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PullState {
    version: Option<String>,
    /// The latest time at which an assignment is known to have ended.
    ended: Option<Timestamp>,
}

pub(crate) struct Sync<'a> {
    pub(crate) client: Client,
    pub(crate) store: &'a Store,
    pub(crate) signals: &'a Signals,
    pub(crate) plans_changed: &'a Notify,
}

impl Sync<'_> {
    /// Runs until the store fails.
    pub(crate) async fn run(&self) -> Result<()> {
        let mut backoff = Backoff::default();
        let mut next_pull = Instant::now();
        loop {
            let pulled = if Instant::now() >= next_pull {
                self.pull().await.map(|wait| next_pull = Instant::now() + wait)
            } else {
                Ok(())
            };
            // A controller that answers at all may still take records.
            let pushed = match pulled.as_ref().map_err(anyhow::Error::downcast_ref) {
                Err(Some(Error::Unreachable { .. })) => Ok(()),
                _ => self.push().await,
            };
            if let Err(error) = pushed.and(pulled) {
                let error: Error = error.downcast()?;
                let asked = if let Error::Refused { retry_after, .. } = &error {
                    *retry_after
                } else {
                    None
                };
                let wait = backoff.next() + asked.unwrap_or_default().min(LONGEST_PULL);
                tracing::warn!("{error}; trying again in {} s", wait.as_secs_f32().ceil());
                sleep(wait).await;
                continue;
            }
            backoff = Backoff::default();
            tokio::select! {
                () = sleep_until(next_pull) => {}
                () = self.signals.recorded.notified() => {}
            }
        }
    }

    /// Delivers every waiting record. A batch that is too large for the controller, or for the
    /// gap between two tests, is halved.
    pub(crate) async fn push(&self) -> Result<()> {
        let mut most = BATCH_RECORDS;
        loop {
            let (ids, records): (Vec<_>, _) =
                self.store.waiting(most, BATCH_BYTES)?.into_iter().unzip();
            if ids.is_empty() {
                return Ok(());
            }
            let rejected =
                match self.signals.between_tests(self.client.push(&Batch { records })).await {
                    Some(Err(Error::Refused { status: 413, message, .. })) if ids.len() == 1 => {
                        vec![Rejection { index: 0, error: message }]
                    }
                    Some(Err(Error::Refused { status: 413, .. })) | None => {
                        most = ids.len().div_ceil(2) as u32;
                        continue;
                    }
                    Some(receipt) => receipt?.rejected,
                };
            for rejection in &rejected {
                tracing::error!(
                    "the controller rejected a record, which is set aside: {}",
                    rejection.error
                );
            }
            let answers = ids
                .into_iter()
                .enumerate()
                .map(|(index, id)| (id, rejected.iter().all(|rejection| rejection.index != index)));
            self.store.acknowledge(answers, Timestamp::now())?;
        }
    }

    /// Returns how long to wait before the next.
    pub(crate) async fn pull(&self) -> Result<Duration> {
        let state = self.store.get(setting::PULL)?.unwrap_or_default();
        let query = InstructionsQuery { ended_after: state.ended };
        let Some(pulled) =
            self.signals.between_tests(self.client.pull(&query, state.version.as_deref())).await
        else {
            return Ok(Duration::ZERO);
        };
        let pulled = pulled?;
        if let Some((instructions, version)) = pulled.update {
            self.adopt(&instructions, version, state.ended)?;
        }
        let wait = pulled.next_in.unwrap_or(USUAL_PULL).clamp(SHORTEST_PULL, LONGEST_PULL);
        Ok(wait.mul_f64(0.8 + 0.2 * fastrand::f64()))
    }

    fn adopt(
        &self,
        instructions: &Instructions,
        version: String,
        ended: Option<Timestamp>,
    ) -> Result<()> {
        if let Some(key) = &instructions.peer_key {
            self.store.put(setting::PEER_KEY, key)?;
        }
        let ended =
            instructions.assignments.iter().map(|assigned| assigned.until).fold(ended, Ord::max);
        self.store.atomically(|| {
            self.store.assign(&instructions.assignments, Timestamp::now())?;
            self.store.put(setting::PULL, &PullState { version: Some(version), ended })
        })?;
        self.plans_changed.notify_one();

        let in_force = instructions.assignments.iter().filter(|assigned| assigned.until.is_none());
        let in_force: Vec<_> = in_force
            .map(|assigned| format!("{} (revision {})", assigned.plan, assigned.revision))
            .collect();
        tracing::info!(
            "plans in force: {}",
            if in_force.is_empty() { "none".to_owned() } else { in_force.join(", ") }
        );
        Ok(())
    }
}
