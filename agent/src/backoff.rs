//! Backoff and jitter for calls to the controller, so that a fleet's calls are not synchronised.

use std::time::Duration;

const MIN_WAIT: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(300);

const JUST_BOOTED: Duration = Duration::from_mins(3);
const BOOT_SPREAD: Duration = Duration::from_mins(1);

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    latest: Duration,
}

impl Backoff {
    /// The wait after another failure: exponential, with jitter so that agents that failed together
    /// do not retry together.
    pub(crate) fn next(&mut self) -> Duration {
        self.latest = (2 * self.latest).clamp(MIN_WAIT, MAX_WAIT);
        self.latest.mul_f64(0.5 + fastrand::f64() / 2.0)
    }
}

/// How long to wait before the first call. After a power cut, all of a district's gateways boot at
/// once.
pub(crate) fn boot_delay(uptime: Duration) -> Duration {
    if uptime >= JUST_BOOTED {
        return Duration::ZERO;
    }
    let delay = BOOT_SPREAD.mul_f64(fastrand::f64());
    log::info!("the gateway has just booted; calling the controller in {} s", delay.as_secs());
    delay
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_from_a_second_to_five_minutes() {
        let mut backoff = Backoff::default();
        for max_wait in [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300].map(Duration::from_secs) {
            assert!((max_wait / 2..=max_wait).contains(&backoff.next()));
        }
    }
}
