//! The threads that run tests, and the handling of one that panics or hangs.

use std::cell::Cell;
use std::sync::Arc;

use anyhow::{Result, ensure};
use linegauge_measure::{Failure, Stop};
use linegauge_schemas::record::Reason;
use tokio::sync::oneshot;

use crate::job::Conclusion;

/// A thread that hangs cannot be ended, so their number is bounded.
const MAX_THREADS: usize = 32;

#[derive(Default)]
pub(super) struct Threads {
    /// Reference counts: each live thread holds a clone of `alive`, and each awaited test of
    /// `awaited`.
    alive: Arc<()>,
    awaited: Arc<()>,
}

thread_local! {
    /// Where this thread's test is to send its conclusion.
    static DONE: Cell<Option<oneshot::Sender<Conclusion>>> = const { Cell::new(None) };
}

/// For builds in which a panic would abort the process. A test's thread that panics is parked for
/// ever, like one that hangs, and the agent keeps running.
pub(crate) fn confine_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if DONE.take().is_some() {
            loop {
                std::thread::park();
            }
        }
    }));
}

struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

impl Threads {
    /// Fails once so many threads have hung or panicked that the process must be restarted.
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            Arc::strong_count(&self.alive) < Arc::strong_count(&self.awaited) + MAX_THREADS,
            "{MAX_THREADS} tests have not ended; the agent must be started again"
        );
        Ok(())
    }

    /// Runs a test on its own pacing thread. An agent that is stopping does not wait for the
    /// thread.
    pub(super) async fn run(
        &self,
        test: impl FnOnce() -> Conclusion + Send + 'static,
    ) -> Conclusion {
        let fault = |what: String| Failure::new(Reason::AgentFault, what).conclusion();
        let (done, conclusion) = oneshot::channel();
        let stop = Stop::default();
        let alive = self.alive.clone();
        let _waiting = (StopOnDrop(stop.clone()), self.awaited.clone());
        let thread = std::thread::Builder::new().name("pacing".into()).spawn(move || {
            let _alive = alive;
            stop.govern_this_thread();
            DONE.set(Some(done));
            let conclusion = test();
            DONE.take().and_then(|done| done.send(conclusion).ok());
        });
        match thread {
            Ok(_) => conclusion.await.unwrap_or_else(|_| fault("the test crashed".to_owned())),
            Err(error) => fault(format!("cannot start a thread: {error}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_test_that_panics_is_a_fault_of_the_agent_and_the_next_one_runs() {
        let threads = Threads::default();
        assert_eq!(threads.run(|| panic!("on purpose")).await.reason, Some(Reason::AgentFault));
        let next = threads.run(|| Failure::new(Reason::PeerRefused, String::new()).conclusion());
        assert_eq!(next.await.reason, Some(Reason::PeerRefused));
    }

    /// A thread that is parked in the hook would hang the test harness, so this has a process of its own.
    #[tokio::test]
    async fn the_same_holds_without_unwinding() {
        const DONE_WELL: i32 = 7;
        if std::env::var_os("LINEGAUGE_ALONE").is_none() {
            let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
            let ended = alone
                .arg("the_same_holds_without_unwinding")
                .env("LINEGAUGE_ALONE", "1")
                .output()
                .unwrap();
            return assert_eq!(ended.status.code(), Some(DONE_WELL), "{ended:?}");
        }
        confine_panics();
        let threads = Threads::default();
        for _ in 0..MAX_THREADS {
            threads.check().unwrap();
            assert_eq!(threads.run(|| panic!("on purpose")).await.reason, Some(Reason::AgentFault));
        }
        std::process::exit(if threads.check().is_err() { DONE_WELL } else { 1 });
    }
}
