//! How a line changes with time, whatever it carries. All of it follows from a seed and the time.

use std::time::Duration;

use linegauge_measure::udp::Time;

use super::Line;

/// The delay moves steadily from one random value to the next in this long, or longer if it could
/// otherwise reorder packets.
const WANDER_STEP: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct Weather {
    seed: u64,
    /// Where each cycle is at time zero.
    phase: Duration,
    swing: Option<(f64, Duration)>,
    /// The time between stalls, and their length.
    stall: Option<(Duration, Duration)>,
    grant_cycle: Option<Duration>,
    wander: Option<Duration>,
}

impl Weather {
    pub(super) fn new(line: &Line, seed: u64) -> Self {
        let stall = line.stall.map(|stall| stall.get().min(line.stall_every.get() / 2));
        Self {
            seed,
            phase: Duration::from_micros(fastrand::Rng::with_seed(seed).u64(..60_000_000)),
            swing: line.swing.map(|swing| (swing.ratio().min(0.95), line.swing_every.get())),
            stall: stall.map(|stall| (line.stall_every.get() - stall, stall)),
            grant_cycle: line.grant_cycle.map(|cycle| cycle.get()),
            wander: line.wander.map(|wander| wander.get()),
        }
    }

    /// The time on a clock that runs at the speed of the bottleneck, and stands still in a stall.
    pub(super) fn service_time(&self, time: Time) -> Time {
        let mut time = time.unix() + self.phase;
        if let Some((running, stall)) = self.stall {
            let (cycles, into) = divide(time, running + stall);
            time = times(running, cycles) + into.min(running);
        }
        if let Some((step, pair, into, [first, second])) = self.swing_at(time) {
            time = pair + into.min(step).mul_f64(first) + into.saturating_sub(step).mul_f64(second);
        }
        Time::from_unix(time)
    }

    /// When that clock shows `service_time`.
    pub(super) fn real_time(&self, service_time: Time) -> Time {
        let mut time = service_time.unix();
        if let Some((step, pair, into, [first, second])) = self.swing_at(time) {
            let served = step.mul_f64(first);
            time = pair
                + into.min(served).div_f64(first)
                + into.saturating_sub(served).div_f64(second);
        }
        if let Some((running, stall)) = self.stall {
            let (cycles, into) = divide(time, running);
            time = times(running + stall, cycles) + into;
        }
        Time::from_unix(time - self.phase)
    }

    /// When a packet that leaves the bottleneck at `time` goes on its way: at the next grant, and after
    /// the delay's wander.
    pub(super) fn release(&self, mut time: Time) -> Time {
        if let Some(cycle) = self.grant_cycle {
            time += cycle - divide(time.unix() + self.phase, cycle).1;
        }
        let Some(wander) = self.wander else { return time };
        let step = WANDER_STEP.max(4 * wander);
        let (steps, into) = divide(time.unix() + self.phase, step);
        let [from, to] = [steps, steps + 1].map(|step| self.chance(1, step));
        time + wander.mul_f64(from + (to - from) * into.div_duration_f64(step))
    }

    /// Whether noise of this length, which takes this share of all time, is on the line.
    pub(super) fn is_noisy(&self, time: Time, length: Duration, share: f64) -> bool {
        self.chance(2, divide(time.unix(), length).0) < share
    }

    /// A swing is a fast step and a slow one in either order, so each pair has the line's mean rate.
    /// Returns a step's length, the start of the pair, the time into it, and its two speeds.
    fn swing_at(&self, time: Duration) -> Option<(Duration, Duration, Duration, [f64; 2])> {
        let (swing, step) = self.swing?;
        let (pairs, into) = divide(time, 2 * step);
        let swing = if self.chance(3, pairs) < 0.5 { swing } else { -swing };
        Some((step, time - into, into, [1.0 + swing, 1.0 - swing]))
    }

    /// A number from 0 to 1, the same for the same arguments.
    fn chance(&self, purpose: u64, index: u64) -> f64 {
        let key = fastrand::Rng::with_seed(self.seed ^ purpose << 60).u64(..);
        fastrand::Rng::with_seed(key ^ index.wrapping_mul(0x9E37_79B9_7F4A_7C15)).f64()
    }
}

fn divide(time: Duration, step: Duration) -> (u64, Duration) {
    let [time, step] = [time, step].map(|each| each.as_nanos() as u64);
    (time / step.max(1), Duration::from_nanos(time % step.max(1)))
}

fn times(step: Duration, count: u64) -> Duration {
    Duration::from_nanos(step.as_nanos() as u64 * count)
}
