//! Outages, joined across the latency tests that each saw a piece of one.

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::methods::latency::Outage;
use linegauge_schemas::record::Outcome;
use serde::Deserialize;

use crate::Entry;
use crate::observation::{Observation, Probes, Value, found_line_down};

/// An outage counts when it lasts longer than this, as for Australia's ACCC.
const LONG_SECONDS: f64 = 30.0;

/// A test that starts within this of the last one's end leaves no gap.
const SLACK: SignedDuration = SignedDuration::from_secs(5);

/// Follows one line's tests of one task, in order.
///
/// An outage is counted in the slot where it begins. One that runs out of sight before it is long
/// counts in the estimate, but not in the best case.
#[derive(Default)]
pub(crate) struct Watch {
    /// When the latest test that saw the line ended.
    until: Option<Timestamp>,
    /// The outage that was under way then, unless it was long already or began out of sight.
    open: Option<Open>,
    was_down: bool,
}

struct Open {
    /// The observation in which it began.
    index: usize,
    seconds: f64,
}

struct Piece {
    seconds: f64,
    touches_start: bool,
    touches_end: bool,
}

impl Watch {
    /// Fills in the outages of the last observation, and settles any that an earlier one left open.
    pub(crate) fn see(&mut self, entry: &Entry<'_>, observations: &mut [Observation]) {
        let index = observations.len() - 1;
        let Some(probes) = &mut observations[index].probes else { return };
        let (start, length) =
            (entry.record.started.unwrap_or(entry.record.planned), probes.seconds);
        let Some(pieces) = pieces(entry, start, length) else {
            probes.outages = Value::between(0.0, (length / LONG_SECONDS).floor() + 1.0);
            return *self = Self::default();
        };
        let down: f64 = pieces.iter().map(|piece| piece.seconds).sum();
        probes.downtime = Value::exactly((down / length).min(1.0));
        probes.outages = Value::exactly(0.0);

        let follows_on = self.until.is_some_and(|until| start.duration_since(until) <= SLACK);
        let before = if follows_on { std::mem::take(self) } else { Self::default() };
        *self = Self {
            until: start.checked_add(SignedDuration::from_secs_f64(length)).ok(),
            open: None,
            was_down: pieces.last().is_some_and(|piece| piece.touches_end),
        };
        let mut open = before.open;
        for piece in pieces {
            let outage = if !piece.touches_start || (follows_on && !before.was_down) {
                adjust(observations, index, [0.0, 1.0, 1.0]);
                Some(Open { index, seconds: 0.0 })
            } else {
                if !follows_on {
                    adjust(observations, index, [0.0, 0.0, 1.0]);
                }
                open.take()
            };
            self.open = outage.and_then(|outage| outage.extend(&piece, observations));
        }
        if let Some(ended) = open {
            ended.dismiss(observations);
        }
    }
}

impl Open {
    /// Returns the outage if it is still in doubt.
    fn extend(mut self, piece: &Piece, observations: &mut [Observation]) -> Option<Self> {
        self.seconds += piece.seconds;
        if self.seconds > LONG_SECONDS {
            adjust(observations, self.index, [1.0, 0.0, 0.0]);
        } else if piece.touches_end {
            return Some(self);
        } else {
            self.dismiss(observations);
        }
        None
    }

    fn dismiss(self, observations: &mut [Observation]) {
        adjust(observations, self.index, [0.0, -1.0, -1.0]);
    }
}

/// Changes the least, the likely and the greatest count of an observation's outages.
fn adjust(observations: &mut [Observation], index: usize, [low, known, high]: [f64; 3]) {
    if let Some(Probes { outages, .. }) = &mut observations[index].probes {
        outages.low += low;
        outages.known = outages.known.map(|count| count + known);
        outages.high += high;
    }
}

/// What a test saw of outages, or `None` if it did not see the line.
fn pieces(entry: &Entry<'_>, start: Timestamp, length: f64) -> Option<Vec<Piece>> {
    if found_line_down(entry) {
        return Some(vec![Piece { seconds: length, touches_start: true, touches_end: true }]);
    }
    let outages = Vec::<Outage>::deserialize(entry.field("outages")).ok();
    let piece = |outage: Outage| {
        let seconds = outage.length_ms as f64 / 1e3;
        let before = outage.start.duration_since(start).as_secs_f64();
        let is_early = before < length - before - seconds;
        Piece {
            seconds,
            touches_start: outage.truncated && is_early,
            touches_end: outage.truncated && !is_early,
        }
    };
    let outages = outages.filter(|_| entry.record.outcome == Outcome::Measured)?;
    Some(outages.into_iter().map(piece).collect())
}
