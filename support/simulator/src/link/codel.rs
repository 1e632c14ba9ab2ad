//! CoDel's control law (RFC 8289 section 5).

use std::time::Duration;

use linegauge_measure::udp::Time;

const TARGET: Duration = Duration::from_millis(5);
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Codel {
    /// When the sojourn time will have been above the target for a whole interval.
    first_above_time: Option<Time>,
    signalling: bool,
    next_signal: Time,
    count: u32,
    count_on_entry: u32,
}

impl Codel {
    /// Whether to drop or mark a packet that leaves the queue at `now` after `waited`.
    pub(super) fn signals(&mut self, now: Time, waited: Duration) -> bool {
        if waited < TARGET {
            self.first_above_time = None;
            self.signalling = false;
            return false;
        }
        if now < *self.first_above_time.get_or_insert(now + INTERVAL) {
            return false;
        }
        if !self.signalling {
            // If a standing queue returns soon, resume at the drop rate that last controlled it.
            let recent = now - self.next_signal < 16 * INTERVAL;
            self.count = if recent { (self.count - self.count_on_entry).max(1) } else { 1 };
            self.count_on_entry = self.count;
            self.signalling = true;
            self.next_signal = now;
        } else if now >= self.next_signal {
            self.count += 1;
        } else {
            return false;
        }
        self.next_signal += INTERVAL.div_f64(f64::from(self.count).sqrt());
        true
    }
}
