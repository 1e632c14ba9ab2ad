//! One direction of a line: a pure function from each packet's arrival to its delivery or loss.
//!
//! A packet meets, in order: the outage, the MTU, the policer, the queue, the bottleneck, random
//! loss, the grant cycle and the delay. Rates and sizes count the IP layer.

mod codel;
mod line;
mod profile;
mod weather;

use std::time::Duration;

use linegauge_measure::udp::{Ecn, Time};

use codel::Codel;
pub use line::{Congestion, Line};
pub use profile::profiles;
use weather::Weather;

/// A boost is granted again after the link has been idle this long.
const BOOST_RENEWAL: Duration = Duration::from_secs(3);

/// However slow the link, its queue holds two full packets.
const MIN_QUEUE_BITS: f64 = 2.0 * 1500.0 * 8.0;

/// What happens to one packet that gets through.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delivery {
    /// When it comes out.
    pub at: Time,
    /// Whether the queue gave it a congestion mark.
    pub marked: bool,
    /// Whether it comes out twice.
    pub duplicated: bool,
}

/// What a link has been offered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    /// Packets offered.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Packets that did not come out.
    pub dropped: u64,
    /// The total delay of the packets that were delivered.
    pub delay: Duration,
}

/// One direction of a [`Line`].
#[derive(Debug)]
pub struct Link {
    line: Line,
    bps: f64,
    /// The share of the line's downstream rates that this direction has.
    scale: f64,
    random: fastrand::Rng,
    first_packet: Option<Time>,
    weather: Weather,
    /// When each queue will be empty, in the weather's service time.
    busy_until: Vec<Time>,
    boosted_bytes: u64,
    /// The policer's tokens in bytes, and when they were counted.
    bucket: (f64, Time),
    codel: Codel,
    totals: Totals,
}

impl Link {
    fn new(line: &Line, bps: u64, seed: u64) -> Self {
        Self {
            line: line.clone(),
            bps: bps as f64,
            scale: bps as f64 / line.rate.bps() as f64,
            random: fastrand::Rng::with_seed(seed),
            first_packet: None,
            weather: Weather::new(line, seed),
            busy_until: vec![
                Time::default();
                1 + if line.fair { line.neighbours.into() } else { 0 }
            ],
            boosted_bytes: 0,
            bucket: (0.0, Time::default()),
            codel: Codel::default(),
            totals: Totals::default(),
        }
    }

    /// Offers a packet. Packets must be offered in the order of `now`.
    pub fn offer(&mut self, now: Time, bytes: usize, ecn: Ecn) -> Option<Delivery> {
        let delivery = self.carry(0, now, bytes, ecn);
        self.totals.packets += 1;
        self.totals.bytes += bytes as u64;
        self.totals.dropped += u64::from(delivery.is_none());
        self.totals.delay += delivery.map_or(Duration::ZERO, |delivery| delivery.at - now);
        delivery
    }

    /// The same for a subscriber of the segment, where 0 is the line's own. The totals leave out the
    /// neighbours.
    pub(crate) fn offer_of(
        &mut self,
        subscriber: usize,
        now: Time,
        bytes: usize,
        ecn: Ecn,
    ) -> Option<Delivery> {
        if subscriber == 0 {
            self.offer(now, bytes, ecn)
        } else {
            self.carry(subscriber, now, bytes, ecn)
        }
    }

    /// What it has been offered so far.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    fn carry(&mut self, subscriber: usize, now: Time, bytes: usize, ecn: Ecn) -> Option<Delivery> {
        if self.is_out(now)
            || self.line.mtu.is_some_and(|mtu| bytes > mtu.into())
            || !self.police(now, bytes)
        {
            return None;
        }
        // The queue is first in, first out, so a packet's wait is known as it arrives.
        let queue = if self.line.fair { subscriber } else { 0 };
        let now = self.weather.service_time(now);
        let leaves_queue = now.max(self.busy_until[queue]);
        let min_queue = Duration::from_secs_f64(MIN_QUEUE_BITS / self.bps);
        if leaves_queue - now > self.line.queue.get().max(min_queue) {
            return None;
        }
        let marked = self.line.codel && self.codel.signals(leaves_queue, leaves_queue - now);
        if marked && ecn == Ecn::NotCapable {
            return None;
        }
        // A fair scheduler serves all the queues that are not empty in turn.
        let others = self
            .busy_until
            .iter()
            .enumerate()
            .filter(|(each, until)| *each != queue && **until > now);
        let turns = 1 + others.count() as u32;
        let served = leaves_queue + self.serialise(now - self.busy_until[queue], bytes) * turns;
        self.busy_until[queue] = served;
        let served = self.weather.real_time(served);

        let is_periodic_loss =
            self.line.loss_every.is_some_and(|run| (self.totals.packets + 1) % run == 0);
        let is_lost = match self.line.loss_burst.zip(self.line.loss) {
            Some((length, share)) => self.weather.is_noisy(served, length.get(), share.ratio()),
            None => !is_periodic_loss && self.happens(self.line.loss),
        };
        if is_periodic_loss || is_lost {
            return None;
        }
        let held_back = if self.happens(self.line.reorder) {
            self.line.reorder_by.get()
        } else {
            Duration::ZERO
        };
        let at = self.weather.release(served) + self.line.rtt.get() / 2 + held_back;
        Some(Delivery { at, marked, duplicated: self.happens(self.line.duplicate) })
    }

    fn is_out(&mut self, now: Time) -> bool {
        let age = now - *self.first_packet.get_or_insert(now);
        let outage = self.line.outage_at.zip(self.line.outage_for);
        outage
            .is_some_and(|(start, length)| (start.get()..start.get() + length.get()).contains(&age))
    }

    fn police(&mut self, now: Time, bytes: usize) -> bool {
        let Some(rate) = self.line.policer else { return true };
        let (tokens, counted) = self.bucket;
        let earned = (now - counted).as_secs_f64() * rate.bps() as f64 * self.scale / 8.0;
        let tokens = (tokens + earned).min(self.line.bucket.bytes() as f64);
        let passes = tokens >= bytes as f64;
        self.bucket = (if passes { tokens - bytes as f64 } else { tokens }, now.max(counted));
        passes
    }

    fn serialise(&mut self, idle: Duration, bytes: usize) -> Duration {
        if idle >= BOOST_RENEWAL {
            self.boosted_bytes = 0;
        }
        self.boosted_bytes += bytes as u64;
        let boost = self
            .line
            .boost
            .zip(self.line.boost_bytes)
            .filter(|(_, allowance)| self.boosted_bytes <= allowance.bytes());
        let bps = boost.map_or(self.bps, |(rate, _)| rate.bps() as f64 * self.scale);
        Duration::from_secs_f64(bytes as f64 * 8.0 / bps)
    }

    fn happens(&mut self, chance: Option<linegauge_schemas::units::Share>) -> bool {
        chance.is_some_and(|chance| self.random.f64() < chance.ratio())
    }
}
