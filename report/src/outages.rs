//! Counts outages, joining those that span several latency tests.
//!
//! An outage is counted when it reaches 30 s. That can be seen only after 30 s of unbroken probing,
//! so the first 30 s after each gap do not count as observed time. This keeps the outage rate
//! unbiased for tests with gaps between them.

use linegauge_schemas::record::Outcome;

use crate::brief::{Brief, OutageSpan};
use crate::value::Value;

/// An outage counts when it lasts longer than this, as for Australia's ACCC.
const LONG_SECONDS: f64 = 30.0;
/// A test that starts within this of the previous one's end counts as continuous with it.
const SLACK_SECONDS: f64 = 5.0;
const DAY_SECONDS: f64 = 86_400.0;

/// Tracks outages across one line's tests of one task, in order. Times are in seconds.
#[derive(Default)]
pub(crate) struct OutageTracker {
    latest_slot: i64,
    /// When the latest test that saw the line ended.
    until: f64,
    /// How long the line had been probed by then, without a gap.
    watched: f64,
    /// How long the line had been down by then; infinite if the outage's start was not observed.
    down: f64,
}

impl OutageTracker {
    /// The share of a test's time that the line was down, and its long outages per day.
    pub(crate) fn update(&mut self, brief: &Brief, length: f64) -> (Value, Option<Value>) {
        let spacing = (brief.slot - std::mem::replace(&mut self.latest_slot, brief.slot)) as f64;
        let whole =
            [OutageSpan { after_ms: 0, length_ms: (length * 1e3) as u64, is_cut_off: true }];
        let spans = match &brief.facts.outages {
            _ if brief.found_line_down() => &whole[..],
            Some(spans) if brief.outcome == Outcome::Measured && fit(spans, length) => spans,
            _ => {
                let counted =
                    if spacing <= length + SLACK_SECONDS { length } else { length - LONG_SECONDS };
                let most = ((counted / LONG_SECONDS).floor() + 1.0) * DAY_SECONDS / counted;
                self.until = 0.0;
                return (Value::ANY_SHARE, (counted > 0.0).then(|| Value::between(0.0, most)));
            }
        };

        let start = brief.slot as f64 + brief.facts.delay_ms as f64 / 1e3;
        if start - self.until > SLACK_SECONDS {
            self.watched = 0.0;
            self.down = f64::INFINITY;
        }
        self.until = start + length;
        self.watched += length;
        let earlier = std::mem::take(&mut self.down);
        let mut downtime = 0.0;
        let mut long = 0.0;
        for span in spans {
            let before = span.after_ms as f64 / 1e3;
            let seconds = span.length_ms as f64 / 1e3;
            let after = length - before - seconds;
            let already = if span.is_cut_off && before <= after.max(0.0) { earlier } else { 0.0 };
            downtime += seconds;
            long += f64::from(already <= LONG_SECONDS && already + seconds > LONG_SECONDS);
            if span.is_cut_off && after <= before.max(0.0) {
                self.down = already + seconds;
            }
        }
        let counted = length.min(self.watched - LONG_SECONDS);
        (
            Value::exactly((downtime / length).min(1.0)),
            (counted > 0.0).then(|| Value::exactly(long * DAY_SECONDS / counted)),
        )
    }
}

/// Whether a test of this length can have seen these outages. If not, what it saw is unknown.
fn fit(spans: &[OutageSpan], length: f64) -> bool {
    spans.iter().map(|span| span.length_ms as f64 / 1e3).sum::<f64>() <= length + SLACK_SECONDS
}
