//! Wake-ups and locks shared by the runner and the sync with the controller.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Notify};

/// How long the runner waits for a call to the controller before cancelling it.
const PREEMPT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(crate) struct Wakeups {
    /// Held during a test and its checks, since uploading records would lower an upstream result.
    pub(crate) line: PriorityLock,
    /// Held while cross traffic is measured, since even a pull would count as cross traffic.
    pub(crate) quiet: PriorityLock,
    /// There may be records to deliver.
    pub(crate) recorded: Notify,
    /// The plans, the time or the contact with the controller have changed.
    pub(crate) changed: Notify,
    /// A pull is needed at once, for the time or the plans.
    pub(crate) pull_wanted: Notify,
}

/// A lock on which the runner can preempt calls to the controller.
#[derive(Debug, Default)]
pub(crate) struct PriorityLock {
    holder: Mutex<()>,
    wanted: Notify,
}

impl PriorityLock {
    pub(crate) async fn take(&self) -> MutexGuard<'_, ()> {
        let mut turn = pin!(self.holder.lock());
        loop {
            match tokio::time::timeout(PREEMPT_TIMEOUT, &mut turn).await {
                Ok(guard) => return guard,
                Err(_) => self.wanted.notify_waiters(),
            }
        }
    }

    /// Makes a call while holding the lock. Returns `None` if the runner preempted it.
    pub(crate) async fn while_free<T>(&self, call: impl Future<Output = T>) -> Option<T> {
        let _guard = self.holder.lock().await;
        tokio::select! {
            biased;
            answer = call => Some(answer),
            () = self.wanted.notified() => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_quick_call_is_waited_for_and_a_slow_one_is_broken_off() {
        for (call_seconds, finished, waited_seconds) in [(1, true, 1), (60, false, 2)] {
            let turn = PriorityLock::default();
            let began = Instant::now();
            let call = turn.while_free(sleep(Duration::from_secs(call_seconds)));
            let (answer, _guard) = tokio::join!(biased; call, turn.take());
            assert_eq!((answer.is_some(), began.elapsed().as_secs()), (finished, waited_seconds));
        }
    }
}
