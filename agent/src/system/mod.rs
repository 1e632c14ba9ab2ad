//! The real gateway: Linux's clocks, counters and sockets.

mod alarm;
mod interfaces;
mod line;

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_measure::Failure;
use linegauge_schemas::record::Reason;
use nix::time::ClockId;
use tokio::sync::{Notify, oneshot};

use crate::gateway::{Counters, Gateway, ProbeBytes};
use crate::job::{Conclusion, Job};
use crate::scheduler::GRACE;
use alarm::Alarm;
use line::SharedLine;

pub(crate) struct System<'a> {
    wan: Option<String>,
    alarm: Alarm,
    frozen: Cell<bool>,
    line: Arc<SharedLine>,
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
        Ok(Self {
            wan,
            alarm: Alarm::new()?,
            frozen: Cell::new(false),
            line: Arc::default(),
            plans_changed,
        })
    }

    /// Awaits `work`, looking at the clock now and then to notice a suspend or a stopped process.
    async fn keeping_watch<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            let before = self.uptime();
            let ended = tokio::time::timeout(GRACE.unsigned_abs() / 2, &mut work).await;
            if self.uptime() - before > GRACE.unsigned_abs() {
                self.frozen.set(true);
            }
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

    async fn wait(&self, until: Option<Timestamp>) -> Result<()> {
        tokio::select! {
            rung = self.alarm.wait(until) => Ok(rung?),
            () = self.plans_changed.notified() => Ok(()),
        }
    }

    async fn pause(&self, length: Duration) {
        self.keeping_watch(tokio::time::sleep(length)).await;
    }

    fn was_frozen(&self) -> bool {
        self.frozen.take()
    }

    fn counters(&self) -> Result<Counters, String> {
        interfaces::counters(self.wan.as_deref())
    }

    fn probe_bytes(&self) -> ProbeBytes {
        self.line.probe_bytes()
    }

    /// The test gets a thread of its own to pace on, which a stopping agent does not wait for.
    async fn measure(&self, job: Job) -> Conclusion {
        let (done, conclusion) = oneshot::channel();
        let (line, loads) = (self.line.clone(), job.task.loads_the_line());
        if loads {
            line.set_loaded(true);
        }
        let thread = std::thread::Builder::new()
            .name("pacing".into())
            .spawn(move || done.send(job.run(&*line, |_| ())).is_ok());
        let conclusion = self.keeping_watch(conclusion).await;
        if loads {
            self.line.set_loaded(false);
        }
        conclusion.unwrap_or_else(|_| {
            let what = thread.map_or_else(
                |error| format!("cannot start a thread: {error}"),
                |_| "the test crashed".to_owned(),
            );
            Failure::new(Reason::Interrupted, what).conclusion()
        })
    }
}
