//! Sends bursts on a timer, with no feedback from the path.
//!
//! A sender that wakes late shifts the rest of its schedule instead of catching up. Its stream is
//! therefore never burstier than the pattern, so a failure is valid. It may be gentler than the
//! pattern, so packets sent while it is late do not count towards a pass.

use std::time::Duration;

use crate::control::stream::Pattern;
use crate::udp::Time;

/// The share of time by which the schedule may slip while the stream still counts as on its
/// pattern.
const TOLERANCE: f64 = 0.05;

/// Caps the lag, so that one stall takes the stream off its pattern for less than a round trip.
const MAX_LAG: f64 = 1.8 * TOLERANCE;

/// An interface slower than about 600 Mbit/s does not make bursts at a server's rate.
const MAX_PACKET_SEND_TIME: Duration = Duration::from_micros(20);
const MAX_SYSCALL_TIME: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Bursts {
    pattern: Pattern,
    /// The time of the first burst, moved later by every slip of the schedule.
    pub(super) origin: Time,
    bursts_sent: u32,
    /// Of the current burst.
    packets_sent: u32,
    /// When the group in progress was due.
    group_due: Time,
    /// The shortest time that sending a group has taken. Only time beyond this counts as lateness.
    min_send_time: Duration,
    /// The time over which lateness is judged.
    horizon: Duration,
    /// The recent slip of the schedule, and when it was last updated.
    lag: (Duration, Time),
}

impl Bursts {
    pub(super) fn new(now: Time, pattern: Pattern, target_rtt: Duration) -> Self {
        Self {
            pattern,
            origin: now,
            bursts_sent: 0,
            packets_sent: 0,
            group_due: now,
            min_send_time: MAX_SYSCALL_TIME + MAX_PACKET_SEND_TIME * pattern.group_packets,
            horizon: target_rtt.max(pattern.headway),
            lag: (Duration::ZERO, now),
        }
    }

    pub(super) fn due(&self) -> Time {
        let Pattern { headway, group_packets, group_headway, .. } = self.pattern;
        self.origin
            + headway * self.bursts_sent
            + group_headway * (self.packets_sent / group_packets)
    }

    pub(super) fn is_between_bursts(&self) -> bool {
        self.packets_sent == 0
    }

    /// How many packets to send now, up to `max`.
    pub(super) fn take(&mut self, now: Time, max: u32) -> u32 {
        if now < self.due() {
            return 0;
        }
        let Pattern { packets, group_packets, .. } = self.pattern;
        let of_group = self.packets_sent % group_packets;
        if of_group == 0 {
            self.shift_schedule(now, now - self.due());
            self.group_due = self.due();
        }
        let count = max.min(group_packets - of_group).min(packets - self.packets_sent);
        self.packets_sent += count;
        if self.packets_sent == packets {
            self.bursts_sent += 1;
            self.packets_sent = 0;
        }
        count
    }

    /// Records when the latest packets really left, since the host can stall after reading its
    /// clock.
    pub(super) fn sent(&mut self, at: Time) {
        if self.packets_sent.is_multiple_of(self.pattern.group_packets) {
            let took = at - self.group_due;
            self.min_send_time = self.min_send_time.min(took);
            self.shift_schedule(at, took - self.min_send_time);
        }
    }

    pub(super) fn put_back(&mut self, count: u32) {
        if self.packets_sent == 0 {
            self.bursts_sent -= 1;
            self.packets_sent = self.pattern.packets;
        }
        self.packets_sent -= count;
    }

    pub(super) fn is_on_pattern(&self) -> bool {
        self.lag.0 <= self.horizon.mul_f64(TOLERANCE)
    }

    fn shift_schedule(&mut self, now: Time, lateness: Duration) {
        let lost = lateness.saturating_sub(self.pattern.slack);
        self.origin += lost;
        let (lag, counted) = self.lag;
        let left = lag.saturating_sub((now - counted).mul_f64(TOLERANCE));
        self.lag = ((left + lost).min(self.horizon.mul_f64(MAX_LAG)), now);
    }
}
