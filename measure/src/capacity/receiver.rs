//! The end that receives Load: it counts what arrives and writes each Status.

use std::collections::VecDeque;
use std::time::Duration;

use super::IDLE_WARNING;
use super::sequence::{Order, Sequence};
use super::wire::{Activation, Counts, Flags, Load, Status, SubIntervalStats, TrialStats};
use crate::udp::{Datagram, Ecn, HostLimit, Time};

/// How far the end of a trial interval may move back to the last arrival. See [`IntervalCounter`].
const MAX_TRIAL_EDGE_SHIFT: Duration = Duration::from_millis(100);

/// The end of a sub-interval may move back by its length divided by this.
const SUB_INTERVAL_EDGE_DIVISOR: u32 = 10;

#[derive(Debug)]
pub(super) struct Receiver {
    /// When the first datagram arrived: T in RFC 9097.
    began: Time,
    latest_arrival: Time,
    sequence: Sequence,
    delays: Delays,
    trial: IntervalCounter,
    sub_interval: IntervalCounter,
    finished: SubIntervalStats,
    statuses: VecDeque<Status>,
    statuses_made: u32,
    expects_ecn: bool,
    ecn_bleached: bool,
    dropped_by_host: u32,
    host_limit: HostLimit,
}

impl Receiver {
    /// Starts the test's intervals at its first datagram, which must then be given to `take`.
    pub(super) fn new(settings: &Activation, began: Time, first: &Load) -> Self {
        Self {
            began,
            latest_arrival: began,
            sequence: Sequence::before(first.sequence),
            delays: Delays::default(),
            trial: IntervalCounter::new(began, settings.trial(), MAX_TRIAL_EDGE_SHIFT),
            sub_interval: IntervalCounter::new(
                began,
                settings.sub_interval(),
                settings.sub_interval() / SUB_INTERVAL_EDGE_DIVISOR,
            ),
            finished: SubIntervalStats::default(),
            statuses: VecDeque::with_capacity(4),
            statuses_made: 0,
            expects_ecn: Ecn::of(settings.traffic_class) != Ecn::NotCapable,
            ecn_bleached: false,
            dropped_by_host: 0,
            host_limit: HostLimit::default(),
        }
    }

    pub(super) fn take(&mut self, datagram: &Datagram<'_>, load: &Load) -> Order {
        self.advance(datagram.at);
        self.latest_arrival = self.latest_arrival.max(datagram.at);
        self.ecn_bleached |= self.expects_ecn && datagram.ecn == Ecn::NotCapable;
        let order = self.sequence.classify(load.sequence);
        let is_newest = matches!(order, Order::After { .. });
        let delay_ms = is_newest.then(|| self.delays.one_way(datagram.at, load));
        let rtt_ms = is_newest.then(|| self.delays.round_trip(datagram.at, load)).flatten();
        // The bits of the datagram that starts the clock came in before it started.
        let bytes = if datagram.at > self.began { datagram.payload.len() } else { 0 };
        for counter in [&mut self.trial, &mut self.sub_interval] {
            counter.count(order, bytes, datagram.ecn);
            counter.time(delay_ms, rtt_ms);
        }
        order
    }

    pub(super) fn note_dropped(&mut self, datagrams: u32) {
        self.dropped_by_host = self.dropped_by_host.saturating_add(datagrams);
    }

    pub(super) fn wake_at(&self) -> Time {
        if self.statuses.is_empty() { self.trial.due } else { self.latest_arrival }
    }

    /// The next Status that is due. The caller fills in its own flags, the rate and the send time.
    pub(super) fn next_status(&mut self, now: Time) -> Option<Status> {
        self.advance(now);
        self.statuses.pop_front()
    }

    fn advance(&mut self, now: Time) {
        while self.trial.due.min(self.sub_interval.due) <= now {
            if self.sub_interval.due <= self.trial.due {
                self.finish_sub_interval();
            } else {
                self.finish_trial();
            }
        }
    }

    fn finish_sub_interval(&mut self) {
        let elapsed_ms = (self.sub_interval.due - self.began).as_millis() as u32;
        let (counts, rtts) = self.sub_interval.close(self.latest_arrival);
        let min = self.delays.min_rtt_ms.unwrap_or(0);
        self.finished = SubIntervalStats {
            number: self.finished.number + 1,
            counts,
            rtt_above_min_ms: rtts.map(|rtts| rtts.min - min),
            rtt_above_max_ms: rtts.map_or(0, |rtts| rtts.max - min),
            elapsed_ms,
        };
    }

    fn finish_trial(&mut self) {
        let now = self.trial.due;
        let (counts, rtts) = self.trial.close(self.latest_arrival);
        let dropped = f64::from(std::mem::take(&mut self.dropped_by_host));
        if dropped > 0.0 {
            self.host_limit.add(
                now,
                self.trial.length.mul_f64(dropped / (dropped + f64::from(counts.datagrams))),
            );
        }
        self.statuses_made += 1;
        self.statuses.push_back(Status {
            flags: Flags {
                receive_stopped: now - self.latest_arrival >= IDLE_WARNING,
                host_limited: self.host_limit.is_active(now),
                ..Flags::default()
            },
            sequence: self.statuses_made,
            sub_interval: self.finished,
            trial: TrialStats {
                counts,
                clock_difference_ms: self
                    .delays
                    .min_one_way_ns
                    .map_or(0, |min| (min / 1_000_000) as i32),
                min_rtt_ms: self.delays.min_rtt_ms,
                rtt_above_ms: rtts.zip(self.delays.min_rtt_ms).map(|(rtts, min)| rtts.latest - min),
                minimum_changed: std::mem::take(&mut self.delays.minimum_changed),
            },
            ecn_bleached: self.ecn_bleached,
            ..Status::default()
        });
    }
}

/// The minimum delays seen. All other delays are reported relative to them.
#[derive(Debug, Default)]
struct Delays {
    min_one_way_ns: Option<i64>,
    min_rtt_ms: Option<u32>,
    latest_echo: Time,
    minimum_changed: bool,
}

impl Delays {
    /// This datagram's one-way delay above the minimum. The offset between the two clocks cancels
    /// out.
    fn one_way(&mut self, arrived: Time, load: &Load) -> u32 {
        let delay = arrived.nanos_since(load.sent);
        let min = self.min_one_way_ns.map_or(delay, |min| min.min(delay));
        self.minimum_changed |=
            self.min_one_way_ns.replace(min).is_none_or(|before| before.abs_diff(min) >= 1_000_000);
        whole_millis(delay.abs_diff(min))
    }

    /// A round trip, if this is the first datagram to echo a Status.
    fn round_trip(&mut self, arrived: Time, load: &Load) -> Option<u32> {
        if load.echo <= self.latest_echo || load.echo > arrived {
            return None;
        }
        self.latest_echo = load.echo;
        let rtt = whole_millis((arrived - load.echo).as_nanos() as u64)
            .saturating_sub(load.held_ms.into());
        if self.min_rtt_ms.is_none_or(|min| rtt < min) {
            self.min_rtt_ms = Some(rtt);
            self.minimum_changed = true;
        }
        Some(rtt)
    }
}

fn whole_millis(nanos: u64) -> u32 {
    (nanos.saturating_add(500_000) / 1_000_000).min(u64::from(u16::MAX)) as u32
}

#[derive(Debug, Clone, Copy)]
struct RoundTrips {
    min: u32,
    max: u32,
    latest: u32,
}

/// The counts of one interval in a series.
///
/// An interval ends at the last arrival before its nominal end, and the next begins there. With a
/// fixed edge, one packet falling on either side would be an error of 1% at 1 Mbit/s, and a pause
/// across the edge would shift packets from one interval to the next.
#[derive(Debug)]
struct IntervalCounter {
    length: Duration,
    max_edge_shift: Duration,
    start: Time,
    due: Time,
    counts: Counts,
    /// Negative when datagrams counted as lost in an earlier interval have since arrived.
    missing: i64,
    rtts: Option<RoundTrips>,
}

impl IntervalCounter {
    fn new(start: Time, length: Duration, max_edge_shift: Duration) -> Self {
        Self {
            length,
            max_edge_shift,
            start,
            due: start + length,
            counts: Counts::default(),
            missing: 0,
            rtts: None,
        }
    }

    fn count(&mut self, order: Order, bytes: usize, ecn: Ecn) {
        match order {
            Order::After { missing } => self.missing += i64::from(missing),
            Order::Late => {
                self.missing -= 1;
                self.counts.reordered += 1;
            }
            Order::Duplicate => return self.counts.duplicated += 1,
        }
        self.counts.datagrams += u32::from(bytes > 0);
        self.counts.payload_bytes += bytes as u64;
        self.counts.marked += u32::from(ecn == Ecn::Marked);
    }

    fn time(&mut self, delay_ms: Option<u32>, rtt_ms: Option<u32>) {
        if let Some(delay) = delay_ms {
            let counts = &mut self.counts;
            counts.delay_min_ms = Some(counts.delay_min_ms.map_or(delay, |min| min.min(delay)));
            counts.delay_max_ms = counts.delay_max_ms.max(delay);
            counts.delay_sum_ms = counts.delay_sum_ms.saturating_add(delay);
            counts.delay_samples += 1;
        }
        if let Some(latest) = rtt_ms {
            let (min, max) = self
                .rtts
                .map_or((latest, latest), |rtts| (rtts.min.min(latest), rtts.max.max(latest)));
            self.rtts = Some(RoundTrips { min, max, latest });
        }
    }

    fn close(&mut self, latest_arrival: Time) -> (Counts, Option<RoundTrips>) {
        let end = if self.due - latest_arrival <= self.max_edge_shift {
            latest_arrival.max(self.start)
        } else {
            self.due
        };
        let mut counts = std::mem::take(&mut self.counts);
        counts.length_us = (end - self.start).as_micros() as u32;
        counts.lost = self.missing.clamp(0, u32::MAX.into()) as u32;
        self.missing = self.missing.min(0);
        self.start = end;
        self.due += self.length;
        (counts, self.rtts.take())
    }
}
