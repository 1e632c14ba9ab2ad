//! The household's traffic in one direction during a test, from the steps of the counters.

use super::counters::{Step, best_count};

/// Peaks are taken over this long.
const WINDOW_SECONDS: f64 = 2.0;

/// An allowance for what no socket of the agent counts, such as ARP, DNS and failed connections.
pub(super) const UNCOUNTED_BYTES: f64 = 3000.0;
const UNCOUNTED_BYTES_PER_SECOND: f64 = 250.0;

/// Counters that show less than this share of a test's own bytes are blind to the line. Some drivers
/// update theirs only every 2 s.
const MIN_COUNTED_SHARE: f64 = 1.0 / 3.0;
const MIN_OWN_BYTES: f64 = 100_000.0;

#[derive(Debug, Default)]
pub(super) struct Usage {
    pub(super) mean_bps: f64,
    pub(super) peak_bps: f64,
    /// The peak of all traffic.
    pub(super) highest_total_bps: f64,
    pub(super) has_missed_own: bool,
}

/// The totals from the start of the test.
#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    seconds: f64,
    counted: f64,
    own: f64,
    household: f64,
}

impl Usage {
    pub(super) fn of(steps: &[Step]) -> Self {
        let mut end = Totals { household: -UNCOUNTED_BYTES, ..Totals::default() };
        let mut points = vec![end];
        for (seconds, bytes) in best_count(steps) {
            end.seconds += seconds;
            end.counted += bytes.counted;
            end.own += bytes.own;
            end.household += bytes.others() - UNCOUNTED_BYTES_PER_SECOND * seconds;
            // Some drivers update their counters only every few seconds.
            if bytes.counted > 0.0 || bytes.own <= 0.0 {
                points.push(end);
            }
        }
        // The household's total never falls. What seems to come and go again is the agent's own
        // traffic, counted by its socket a little later.
        let mut lowest_later = f64::INFINITY;
        for point in points.iter_mut().rev() {
            lowest_later = lowest_later.min(point.household);
            point.household = lowest_later.max(0.0);
        }
        let last = points[points.len() - 1];
        let mut usage = Self {
            mean_bps: last.household * 8.0 / last.seconds.max(1.0),
            has_missed_own: end.own > MIN_OWN_BYTES && end.counted < end.own * MIN_COUNTED_SHARE,
            ..Self::default()
        };
        for to in &points {
            let earlier =
                points.partition_point(|from| from.seconds <= to.seconds - WINDOW_SECONDS);
            let from = points[earlier.saturating_sub(1)];
            let bps = |bytes: f64| bytes * 8.0 / (to.seconds - from.seconds).max(WINDOW_SECONDS);
            usage.highest_total_bps = usage.highest_total_bps.max(bps(to.counted - from.counted));
            usage.peak_bps = usage.peak_bps.max(bps(to.household - from.household));
        }
        usage
    }
}

#[cfg(test)]
mod tests {
    use super::super::counters::Bytes;
    use super::*;

    /// Steps of a second, each with the megabytes that were counted and that were the agent's.
    fn usage(steps: &[(f64, f64)]) -> Usage {
        let step = |&(counted, own): &(f64, f64)| Step {
            seconds: 1.0,
            kernel: Bytes { counted: counted * 1e6, own: own * 1e6 },
            driver: None,
        };
        Usage::of(&steps.iter().map(step).collect::<Vec<_>>())
    }

    #[test]
    fn bytes_that_a_socket_counts_early_or_late_are_not_the_households() {
        for steps in [[(1.0, 0.7), (1.0, 1.0), (1.0, 1.3)], [(1.0, 1.3), (1.0, 1.0), (1.0, 0.7)]] {
            assert_eq!(usage(&steps).peak_bps, 0.0);
        }
    }

    #[test]
    fn counters_that_are_updated_late_do_not_hide_the_household() {
        let found = usage(&[(0.0, 1.0), (2.2, 1.0), (0.0, 1.0), (2.2, 1.0), (0.0, 1.0)]);
        assert!((780e3..=800e3).contains(&found.mean_bps) && !found.has_missed_own, "{found:?}");
    }
}
