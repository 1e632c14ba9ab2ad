//! Supervises a running test: its time limit, pauses, suppressions and suspends.

use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::record::{Outcome, Reason};
use tokio::time::{Instant, sleep, timeout};

use super::Runner;
use crate::conditions;
use crate::gateway::Gateway;
use crate::job::{Conclusion, Job};
use crate::scheduler::{GRACE, Obstacle, Track};

/// How often a running test is checked against the owner's pause and the suppressions.
const TICK: Duration = Duration::from_secs(1);

/// How long to wait for a stopped test's packets to drain.
const DRAIN: Duration = Duration::from_secs(2);

impl<G: Gateway> Runner<'_, G> {
    /// Runs a test, and returns its conclusion or the reason that it was stopped.
    pub(super) async fn supervise(
        &self,
        track: &Track,
        job: Job,
    ) -> Result<Result<Conclusion, Obstacle>> {
        let gateway = &self.agent.gateway;
        let limit = job.task.time_limit();
        let began = Instant::now();
        let began_uptime = gateway.uptime();
        let obstacle = {
            let mut test = pin!(gateway.measure(job));
            loop {
                if let Ok(mut conclusion) =
                    self.detect_suspend(TICK, timeout(TICK, &mut test)).await
                {
                    // The runtime's clock, like the methods', stands still in a suspend, but uptime
                    // does not.
                    let slept = (gateway.uptime() - began_uptime).saturating_sub(began.elapsed());
                    if slept > TICK {
                        conclusion.outcome = if conclusion.result.is_some() {
                            Outcome::Inconclusive
                        } else {
                            Outcome::Failed
                        };
                        conclusion.reason = Some(Reason::Interrupted);
                        conclusion.detail =
                            Some("the gateway was suspended during the test".to_owned());
                    }
                    return Ok(Ok(conclusion));
                }
                if began.elapsed() > limit {
                    break Obstacle::new(
                        Reason::AgentFault,
                        format!("the test had not ended after {} s", limit.as_secs()),
                    );
                }
                if let Some(obstacle) = conditions::stop_obstacle(self.agent, track)? {
                    break obstacle;
                }
            }
        };
        sleep(DRAIN).await;
        Ok(Err(obstacle))
    }

    /// Awaits work that should take at most `expected`. If it takes longer, the gateway was
    /// suspended or the process stopped, and the scheduler is told.
    async fn detect_suspend<T>(&self, expected: Duration, work: impl Future<Output = T>) -> T {
        let before = self.agent.gateway.uptime();
        let value = work.await;
        if self.agent.gateway.uptime() - before > expected + GRACE.unsigned_abs() {
            self.was_away();
        }
        value
    }

    /// Awaits work of any length, checking for a suspend at each tick.
    pub(super) async fn with_suspend_check<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            if let Ok(value) = self.detect_suspend(TICK, timeout(TICK, &mut work)).await {
                return value;
            }
        }
    }
}
