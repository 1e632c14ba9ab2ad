//! Packets in transit, ordered by arrival time.

use std::collections::VecDeque;

use linegauge_measure::udp::Time;

/// Nearly every packet is the last to arrive so far, so a sorted queue beats a heap. It also
/// keeps packets of equal time in order.
#[derive(Debug)]
pub(crate) struct Transit<T>(VecDeque<(Time, T)>);

impl<T> Default for Transit<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Transit<T> {
    pub(crate) fn push(&mut self, at: Time, packet: T) {
        let later = self.0.iter().rev().take_while(|(other, _)| *other > at).count();
        self.0.insert(self.0.len() - later, (at, packet));
    }

    pub(crate) fn next_at(&self) -> Option<Time> {
        self.0.front().map(|(at, _)| *at)
    }

    pub(crate) fn pop_due(&mut self, now: Time) -> Option<(Time, T)> {
        self.0.pop_front_if(|(at, _)| *at <= now)
    }
}
