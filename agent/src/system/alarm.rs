//! Sleeps until a time on the wall clock.
//!
//! The runtime's timers count elapsed time, so they would miss a clock step or a suspend. Polling
//! for those would keep the gateway awake.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use jiff::Timestamp;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Keeps the alarm within the range of a 32-bit `time_t`, whatever the plan says.
const MAX_SLEEP: Duration = Duration::from_secs(86_400);

pub(super) struct Alarm {
    timer: TimerFd,
    readiness: AsyncFd<OwnedFd>,
}

impl Alarm {
    pub(super) fn new() -> io::Result<Self> {
        let timer = TimerFd::new(
            ClockId::CLOCK_REALTIME,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        #[expect(
            deprecated,
            reason = "it is unsound only for a value that does not own its descriptor"
        )]
        let readiness = AsyncFd::new(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { timer, readiness })
    }

    /// Returns at `until`, when the clock is set, or after a day.
    pub(super) async fn wait(&self, until: Option<Timestamp>) -> io::Result<()> {
        let until = until.unwrap_or(Timestamp::MAX).min(Timestamp::now() + MAX_SLEEP);
        // A time of zero would turn the timer off.
        let since_epoch = Duration::try_from(until.as_duration())
            .unwrap_or_default()
            .max(Duration::from_nanos(1));
        let flags =
            TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
        let fired = match self.timer.set(Expiration::OneShot(since_epoch.into()), flags) {
            Ok(()) => self.readiness.async_io(Interest::READABLE, |_| Ok(self.timer.wait()?)).await,
            Err(error) => Err(error.into()),
        };
        fired.or_else(|error| {
            if error.raw_os_error() == Some(nix::libc::ECANCELED) { Ok(()) } else { Err(error) }
        })
    }
}
