//! How a transfer went over time, as one end saw it: when the other fell silent, and whether the
//! rate was rising. It does no I/O.

use std::time::Duration;

/// Each sample is this much later than the last, so a transfer of an hour has under 300.
const SAMPLE_SPACING: f64 = 1.05;

/// The longest silence of a working path. It allows for a retransmission timeout, and is the limit
/// that the UDP streams have too.
pub(crate) fn max_silence(rtt: Duration) -> Duration {
    Duration::from_secs(1) + 2 * rtt.min(Duration::from_secs(60))
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Progress {
    last_heard: Duration,
    /// The longest silence that has ended.
    longest_silence: Duration,
    /// The bytes delivered by some times, and by the time of the last delivery.
    samples: Vec<(Duration, u64)>,
    delivered: (Duration, u64),
}

impl Progress {
    /// Notes the bytes delivered so far, and how long ago a segment arrived on any connection.
    pub(crate) fn observe(&mut self, elapsed: Duration, bytes: u64, silence: Duration) {
        let heard = elapsed.saturating_sub(silence).max(self.last_heard);
        self.longest_silence = self.longest_silence.max(heard - self.last_heard);
        self.last_heard = heard;
        if bytes > self.delivered.1 {
            self.delivered = (elapsed, bytes);
        }
        if self.samples.last().is_none_or(|(at, _)| elapsed > at.mul_f64(SAMPLE_SPACING)) {
            self.samples.push((elapsed, bytes));
        }
    }

    /// The longest silence in a transfer that its sender ended after `duration`. A receiver waits
    /// longer if the sender's reset is lost, which is no outage.
    pub(crate) fn longest_silence(&self, duration: Duration) -> Duration {
        self.longest_silence.max(duration.saturating_sub(self.last_heard))
    }

    /// The rate of the transfer's second half, divided by that of its first.
    pub(crate) fn growth(&self) -> f64 {
        let (end, bytes) = self.delivered;
        let Some((middle, early)) = self.samples.iter().rfind(|(at, _)| *at <= end / 2) else {
            return 1.0;
        };
        (bytes - early) as f64 / *early as f64 * middle.div_duration_f64(end - *middle)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten seconds, given the bytes delivered in the 20 ms before each time.
    fn run(bytes: impl Fn(u64) -> u64) -> Progress {
        let mut progress = Progress::default();
        let mut total = 0;
        let mut heard = 0;
        for now in (20..=10_000).step_by(20) {
            total += bytes(now);
            if bytes(now) > 0 {
                heard = now;
            }
            progress.observe(Duration::from_millis(now), total, Duration::from_millis(now - heard));
        }
        progress
    }

    #[test]
    fn an_outage_shows_wherever_it_falls_in_a_transfer() {
        for start in [0, 4000, 7000] {
            let progress = run(|now| u64::from(!(start + 1..=start + 3000).contains(&now)));
            let silence = progress.longest_silence(Duration::from_secs(10)).as_millis();
            assert!((3000..=3020).contains(&silence), "{silence} ms from {start}");
        }
    }

    #[test]
    fn waiting_for_a_sender_that_has_finished_is_no_outage() {
        let progress = run(|now| u64::from(now <= 2000));
        assert_eq!(progress.longest_silence(Duration::from_secs(2)).as_millis(), 20);
        assert!((progress.growth() - 1.0).abs() < 0.01);
    }

    #[test]
    fn a_steady_climb_triples_the_rate_from_one_half_to_the_next() {
        let growth = run(|now| now).growth();
        assert!((2.9..3.2).contains(&growth), "{growth}");
    }
}
