//! The real gateway: Linux's clocks, counters and sockets.

mod alarm;
mod interfaces;

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_measure::capacity::{self, Conclusion, Request};
use linegauge_measure::udp::SystemNetwork;
use linegauge_schemas::methods::capacity::SubInterval;
use linegauge_schemas::record::{Outcome, Reason};
use nix::time::ClockId;
use tokio::sync::{Notify, oneshot};

use crate::gateway::{Counters, Gateway, Job};
use alarm::Alarm;

pub(crate) struct System<'a> {
    wan: Option<String>,
    alarm: Alarm,
    plans_changed: &'a Notify,
}

impl<'a> System<'a> {
    pub(crate) fn new(wan: Option<String>, plans_changed: &'a Notify) -> Result<Self> {
        // It is no error, since a PPPoE interface appears only once the line is up.
        if wan.is_some()
            && let Err(why) = interfaces::counters(wan.as_deref())
        {
            tracing::warn!("{why}; tests that need a quiet line are skipped until it appears");
        }
        Ok(Self { wan, alarm: Alarm::new()?, plans_changed })
    }
}

impl Gateway for System<'_> {
    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn uptime(&self) -> Duration {
        ClockId::CLOCK_BOOTTIME.now().expect("Linux has had this clock since 2.6.39").into()
    }

    async fn wait(&mut self, until: Option<Timestamp>) -> Result<()> {
        tokio::select! {
            rung = self.alarm.wait(until) => Ok(rung?),
            () = self.plans_changed.notified() => Ok(()),
        }
    }

    async fn pause(&mut self, length: Duration) {
        tokio::time::sleep(length).await;
    }

    fn counters(&self) -> Result<Counters, String> {
        interfaces::counters(self.wan.as_deref())
    }

    /// The test gets a thread of its own to pace on, which a stopping agent does not wait for.
    async fn measure(&mut self, job: Job) -> Conclusion {
        let (done, conclusion) = oneshot::channel();
        let thread = std::thread::Builder::new()
            .name("pacing".into())
            .spawn(move || done.send(run(&job, |_| ())).is_ok());
        conclusion.await.unwrap_or_else(|_| Conclusion {
            outcome: Outcome::Failed,
            reason: Some(Reason::Interrupted),
            detail: Some(thread.map_or_else(
                |error| format!("cannot start a thread: {error}"),
                |_| "the test crashed".to_owned(),
            )),
            result: None,
            sent_bytes: 0,
        })
    }
}

/// Runs a test on the calling thread.
pub(crate) fn run(job: &Job, progress: impl FnMut(&SubInterval)) -> Conclusion {
    let request =
        Request { task: &job.task, hosts: &job.hosts, key: &job.key, full_length: job.full_length };
    capacity::measure(request, &mut SystemNetwork::default(), progress)
}
