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
use crate::scheduler::GRACE;
use alarm::Alarm;

pub(crate) struct System<'a> {
    wan: Option<String>,
    alarm: Alarm,
    frozen: bool,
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
        Ok(Self { wan, alarm: Alarm::new()?, frozen: false, plans_changed })
    }

    /// Awaits `work`, looking at the clock each second to notice a suspend or a stopped process.
    async fn keeping_watch<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            let before = self.uptime();
            let ended = tokio::time::timeout(Duration::from_secs(1), &mut work).await;
            self.frozen |= self.uptime() - before > GRACE.unsigned_abs();
            if let Ok(value) = ended {
                return value;
            }
        }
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
        self.keeping_watch(tokio::time::sleep(length)).await;
    }

    fn was_frozen(&mut self) -> bool {
        std::mem::take(&mut self.frozen)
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
        self.keeping_watch(conclusion).await.unwrap_or_else(|_| Conclusion {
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
