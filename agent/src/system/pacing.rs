//! The threads that tests run on, and what becomes of one that crashes or hangs.

use std::sync::Arc;

use linegauge_measure::{Failure, Stop};
use linegauge_schemas::record::Reason;
use tokio::sync::oneshot;

use crate::job::Conclusion;

/// A thread that hangs cannot be ended, so their number is bounded.
const MOST_THREADS: usize = 32;

#[derive(Default)]
pub(super) struct Threads {
    /// Each thread that is alive holds a copy.
    alive: Arc<()>,
}

struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

impl Threads {
    /// A test gets a thread of its own to pace on, which a stopping agent does not wait for.
    pub(super) async fn run(
        &self,
        test: impl FnOnce() -> Conclusion + Send + 'static,
    ) -> Conclusion {
        let fault = |what: String| Failure::new(Reason::AgentFault, what).conclusion();
        if Arc::strong_count(&self.alive) > MOST_THREADS {
            return fault(format!(
                "{MOST_THREADS} earlier tests have not ended; restart the agent"
            ));
        }
        let (done, conclusion) = oneshot::channel();
        let (stop, alive) = (Stop::default(), self.alive.clone());
        let _stop = StopOnDrop(stop.clone());
        let thread = std::thread::Builder::new().name("pacing".into()).spawn(move || {
            let _alive = alive;
            stop.govern_this_thread();
            done.send(test()).ok();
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
}
