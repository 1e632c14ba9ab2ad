//! Supervises a running test: its time limit, pauses, suppressions and suspends, and what
//! else happens on the line.

use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::record::{Outcome, Reason};
use tokio::time::{Instant, sleep, timeout};

use super::Runner;
use crate::agent::Agent;
use crate::conditions::household::Household;
use crate::conditions::{self, wan};
use crate::gateway::Gateway;
use crate::job::{Conclusion, Job};
use crate::scheduler::{GRACE, Obstacle, Track};

/// How often a running test is checked against the owner's pause and the suppressions.
const TICK: Duration = Duration::from_secs(1);

/// The same for a test that loads the line, whose counters are worth a closer look.
const LOAD_TICK: Duration = Duration::from_millis(500);

/// How long to wait for a stopped test's packets to drain.
const DRAIN: Duration = Duration::from_secs(2);

/// What the agent has seen of the line during a test.
pub(super) struct Findings {
    pub(super) household: Household,
    /// The test came to leave by another way.
    pub(super) detour: Option<Obstacle>,
}

impl Findings {
    fn check_route(&mut self, agent: &Agent<'_, impl Gateway>, job: &Job) {
        let path = job.observations.path().filter(|_| self.detour.is_none());
        self.detour =
            path.and_then(|path| wan::detour(agent, &job.wan, &path)).or(self.detour.take());
    }
}

impl<G: Gateway> Runner<'_, G> {
    /// Runs a test, and returns its conclusion or the reason that it was stopped.
    pub(super) async fn supervise(
        &self,
        track: &Track,
        job: &Job,
        findings: &mut Findings,
    ) -> Result<Result<Conclusion, Obstacle>> {
        let gateway = &self.agent.gateway;
        let limit = job.task.time_limit();
        let tick = if job.task.loads_the_line() { LOAD_TICK } else { TICK };
        let began = Instant::now();
        let began_uptime = gateway.uptime();
        let obstacle = {
            let mut test = pin!(gateway.measure(job.clone()));
            loop {
                let ended = self.detect_suspend(tick, timeout(tick, &mut test)).await;
                findings.check_route(self.agent, job);
                if let Ok(mut conclusion) = ended {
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
                self.with_suspend_check(findings.household.follow(self.agent, job)).await;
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
