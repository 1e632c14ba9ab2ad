//! CSV with a row for each slot, and the same columns whatever is in it.

use std::sync::LazyLock;

use linegauge_schemas::methods::{Direction, Method, Unit};
use linegauge_schemas::record::Outcome;

use crate::cell::{self, or_empty, word};
use crate::{Entry, fields};

type Column = (&'static str, fn(&Entry<'_>) -> String);

const SLOT: [Column; 23] = [
    ("id", |entry| entry.record.id.as_str().to_owned()),
    ("agent", |entry| entry.record.agent.to_string()),
    ("plan", |entry| word(&entry.record.plan)),
    ("revision", |entry| word(&entry.record.revision)),
    ("schedule", |entry| word(&entry.record.schedule)),
    ("task", |entry| entry.record.task.to_string()),
    ("method", |entry| entry.record.method.to_string()),
    ("direction", |entry| word(&entry.record.direction)),
    ("slot", |entry| entry.record.slot.to_string()),
    ("slot_local", |entry| entry.zone.clock(entry.record.slot).to_string()),
    ("planned", |entry| entry.record.planned.to_string()),
    ("started", |entry| word(&entry.record.started)),
    ("ended", |entry| word(&entry.record.ended)),
    ("outcome", |entry| entry.record.outcome.to_string()),
    ("reason", |entry| word(&entry.record.reason)),
    ("detail", |entry| word(&entry.record.detail)),
    ("trigger", |entry| word(&entry.record.trigger)),
    ("superseded", |entry| entry.record.superseded.to_string()),
    ("cross_traffic_down_bps", |entry| {
        or_empty(entry.record.cross_traffic.as_ref().map(|seen| seen.peak_down_bps))
    }),
    ("cross_traffic_up_bps", |entry| {
        or_empty(entry.record.cross_traffic.as_ref().map(|seen| seen.peak_up_bps))
    }),
    ("tier_down_bps", |entry| or_empty(entry.rate("tier", Direction::Down))),
    ("tier_up_bps", |entry| or_empty(entry.rate("tier", Direction::Up))),
    ("labels", |entry| word(entry.labels)),
];

const LABELS: [&str; 3] = ["isp", "technology", "region"];

/// The result columns with fixed positions, since programs may read columns by position.
const FIXED: [&str; 20] = [
    "max_bps",
    "sustained_bps",
    "search",
    "verdict",
    "target_window_size",
    "target_run_length",
    "rpm",
    "confidence",
    "goodput_bps",
    "path_mtu",
    "throughput_bps",
    "transfer_time_ratio",
    "efficiency_percent",
    "buffer_delay_percent",
    "rtt_median_ms",
    "loss_ratio",
    "sent",
    "lost",
    "jitter_ms",
    SECOND_THROUGHPUT,
];

const SECOND_THROUGHPUT: &str = "throughput_up_bps";

/// The fixed columns, followed by every other scalar headline field.
static RESULT: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let mut columns = FIXED.to_vec();
    for field in Method::KNOWN.iter().filter_map(Method::description).flat_map(|each| each.fields) {
        let is_single = !matches!(field.unit, Unit::Table | Unit::Series);
        if field.is_headline && is_single && !columns.contains(&field.name) {
            columns.push(field.name);
        }
    }
    columns
});

pub(super) fn header() -> Vec<u8> {
    let names = SLOT.iter().map(|(name, _)| *name).chain(LABELS).chain(RESULT.iter().copied());
    [b"\xEF\xBB\xBF".to_vec(), cell::row(names)].concat()
}

/// Only measured results are written, since untrusted values would distort a column's mean.
pub(super) fn row(entry: &Entry<'_>) -> Vec<u8> {
    let is_measured = entry.record.outcome == Outcome::Measured;
    let slot = SLOT.iter().map(|(_, cell)| cell(entry));
    let labels = LABELS.map(|key| or_empty(entry.label(key)));
    let result = RESULT.iter().map(|name| match *name {
        _ if !is_measured => String::new(),
        SECOND_THROUGHPUT => or_empty(fields::second_throughput(entry.record)),
        name => word(entry.field(name)),
    });
    cell::row(slot.chain(labels).chain(result))
}
