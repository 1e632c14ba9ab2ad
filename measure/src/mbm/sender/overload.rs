//! Scoring one trial of the slowstart AQM test (section 8.3.2).

use std::time::Duration;

use linegauge_schemas::methods::mbm::{Count, Onset};

use super::scorer::{Scorer, Sent};
use crate::mbm::Stream;
use crate::mbm::flow_log::{Ending, SenderLog};
use crate::udp::millis;

/// A trial ends when the queuing delay exceeds both this and the target's round-trip time.
const MAX_QUEUE_DELAY: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Overload {
    base: Duration,
    max_queue_delay: Duration,
    queue: Duration,
    all: Count,
    on_pattern: Count,
    /// The first loss or mark, and the sequence number one round trip later.
    onset: Option<(Onset, u32)>,
    has_sojourn: bool,
}

impl Overload {
    pub(super) fn new(stream: &Stream, path_rtt: Duration) -> Self {
        Self {
            base: path_rtt,
            max_queue_delay: MAX_QUEUE_DELAY.max(stream.target_rtt),
            queue: Duration::ZERO,
            all: Count::default(),
            on_pattern: Count::default(),
            onset: None,
            has_sojourn: false,
        }
    }
}

impl Scorer for Overload {
    fn score(&mut self, packet: &Sent) -> Option<Ending> {
        if let Some((rtt, _)) = packet.echo {
            self.base = self.base.min(rtt);
            self.queue = rtt - self.base;
        }
        if packet.mark.is_some() && self.onset.is_none() {
            let onset =
                Onset { delivered: self.all.packets, window: packet.window, ..Onset::default() };
            self.onset = Some((onset, packet.sequence + packet.window));
        }
        let count = Count { packets: 1, marks: packet.mark.is_some().into() };
        self.all += count;
        if packet.is_on_pattern {
            self.on_pattern += count;
        }
        let Some((onset, round_ends)) = &mut self.onset else {
            return (self.queue > self.max_queue_delay).then_some(Ending::QueueGrew);
        };
        onset.lost_in_round_trip += u32::from(packet.mark.is_some() && packet.echo.is_none());
        if !self.has_sojourn {
            onset.queue_ms = millis(self.queue);
            self.has_sojourn = packet.echo.is_some();
        }
        (self.has_sojourn && packet.sequence >= *round_ends).then_some(Ending::Found)
    }

    fn report(&self, log: &mut SenderLog) {
        log.all = self.all;
        log.on_pattern = self.on_pattern;
        log.standing_queue = self.queue;
        log.onset = self.onset.as_ref().map(|(onset, _)| onset.clone());
    }
}
