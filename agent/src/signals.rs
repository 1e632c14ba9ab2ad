//! How the runner and the part that talks to the controller share the line.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Notify};

/// How long a test waits for a call to the controller before breaking it off.
const LINE_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(crate) struct Signals {
    line: Mutex<()>,
    line_wanted: Notify,
    pub(crate) recorded: Notify,
}

impl Signals {
    /// Takes the line for a test and its checks. The agent's own calls would pass for the
    /// household's traffic, and take from an upstream result.
    pub(crate) async fn take_line(&self) -> MutexGuard<'_, ()> {
        let mut turn = pin!(self.line.lock());
        loop {
            match tokio::time::timeout(LINE_PATIENCE, &mut turn).await {
                Ok(line) => return line,
                Err(_) => self.line_wanted.notify_waiters(),
            }
        }
    }

    /// Makes a call between tests. Returns `None` if it was broken off for one.
    pub(crate) async fn between_tests<T>(&self, call: impl Future<Output = T>) -> Option<T> {
        let _line = self.line.lock().await;
        tokio::select! {
            answer = call => Some(answer),
            () = self.line_wanted.notified() => None,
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
            let (signals, began) = (Signals::default(), Instant::now());
            let call = signals.between_tests(sleep(Duration::from_secs(call_seconds)));
            let (answer, _line) = tokio::join!(biased; call, signals.take_line());
            assert_eq!((answer.is_some(), began.elapsed().as_secs()), (finished, waited_seconds));
        }
    }
}
