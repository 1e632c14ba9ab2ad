//! A self-clocked stream: each packet that leaves the path lets another in.
//!
//! After a stall, the acknowledgements that piled up would release a burst that no self-clock
//! makes. So the sender's clock is stopped for the length of a stall, which keeps their spacing.

use std::collections::VecDeque;
use std::time::Duration;

use crate::udp::Time;

/// The sender catches up lateness of this many packets or this long, whichever is more.
const SLACK_PACKETS: u32 = 3;
const MIN_SLACK: Duration = Duration::from_micros(500);

#[derive(Debug, Clone, Copy)]
pub(super) enum Growth {
    /// Halve at a mark, and grow by a packet in each round trip, up to the first window.
    Reno,
    /// Grow by one for each so many packets delivered, whatever else happens (section 6.3).
    Scan(u32),
}

#[derive(Debug)]
pub(super) struct Window {
    growth: Growth,
    clamp: u32,
    size: f64,
    /// Acknowledgements wait this long, as if the rest of the target's path lay beyond.
    padding: Duration,
    /// The latest round-trip time, including the padding.
    cycle: Duration,
    /// Packets before this have left the path. It starts negative, so that virtual departures pace
    /// the first window.
    departed: i64,
    /// The coming values of `departed`, each with its time on the pausable clock.
    departures: VecDeque<(Time, i64)>,
    latest_departure: Time,
    /// The total time for which that clock has been paused.
    pub(super) paused: Duration,
    /// Marks on packets before this do not reduce the window again.
    recovery: u32,
    delivered: u32,
}

impl Window {
    pub(super) fn new(
        now: Time,
        size: u32,
        path_rtt: Duration,
        padding: Duration,
        growth: Growth,
    ) -> Self {
        let cycle = path_rtt + padding;
        let first = (0..size)
            .map(|index| (now + cycle * index / size, i64::from(index) + 1 - i64::from(size)));
        Self {
            growth,
            clamp: size,
            size: size.into(),
            padding,
            cycle,
            departed: -i64::from(size),
            departures: first.collect(),
            latest_departure: now,
            paused: Duration::ZERO,
            recovery: 0,
            delivered: 0,
        }
    }

    pub(super) fn size(&self) -> u32 {
        self.size as u32
    }

    pub(super) fn due(&self, next: u32) -> Option<Time> {
        if self.available(next) > 0 {
            return Some(Time::default());
        }
        self.departures.front().map(|(at, _)| *at + self.paused)
    }

    /// How many packets to send now, up to `max`.
    pub(super) fn take(&mut self, now: Time, next: u32, max: u32) -> u32 {
        let slack = (self.cycle * SLACK_PACKETS / self.size()).max(MIN_SLACK);
        let mut is_first = true;
        while let Some((at, departed)) =
            self.departures.pop_front_if(|(at, _)| *at + self.paused <= now)
        {
            if std::mem::take(&mut is_first) {
                self.paused += (now - (at + self.paused)).saturating_sub(slack);
            }
            self.departed = departed;
        }
        self.available(next).min(max)
    }

    /// Records that packets before `seen` have left the path. The last of them was sent when the
    /// clock had been paused for `paused_then`, and was acknowledged at `at`.
    pub(super) fn receive_ack(
        &mut self,
        seen: u32,
        at: Time,
        rtt: Duration,
        paused_then: Duration,
    ) {
        self.cycle = rtt + self.padding;
        let latest = self.departures.back().map_or(self.departed, |(_, departed)| *departed);
        // Keeps a minimum gap. Jitter would otherwise compress a small window into one burst, which
        // a fast line does not spread out again.
        let gap = if matches!(self.growth, Growth::Reno) {
            self.cycle / self.clamp / 2
        } else {
            Duration::ZERO
        };
        for departed in latest + 1..=seen.into() {
            let own = at + self.padding - paused_then;
            self.latest_departure =
                if gap.is_zero() { own } else { own.max(self.latest_departure + gap) };
            self.departures.push_back((self.latest_departure, departed));
        }
    }

    pub(super) fn settle(&mut self, sequence: u32, is_marked: bool, next: u32) {
        match (self.growth, is_marked) {
            (Growth::Reno, true) if sequence >= self.recovery => {
                self.size = (self.size / 2.0).max(1.0);
                self.recovery = next;
            }
            (Growth::Reno, false) => {
                self.size = (self.size + 1.0 / self.size).min(self.clamp.into())
            }
            (Growth::Scan(step), false) => {
                self.delivered += 1;
                self.size = (self.clamp + self.delivered / step).into();
            }
            (_, true) => {}
        }
    }

    fn available(&self, next: u32) -> u32 {
        (self.departed + i64::from(self.size()) - i64::from(next)).max(0) as u32
    }
}
