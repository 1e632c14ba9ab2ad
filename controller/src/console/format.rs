//! What the templates say of times and outcomes.

use jiff::Timestamp;
use linegauge_report::Counts;
use linegauge_report::render::percent;
use linegauge_schemas::record::{Outcome, Record};

/// Such as `3 hours ago`.
pub(super) fn ago(time: &Timestamp) -> String {
    let seconds = Timestamp::now().duration_since(*time).as_secs();
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    match units.into_iter().find(|(length, _)| seconds >= *length) {
        Some((length, unit)) if seconds < 2 * length => format!("1 {unit} ago"),
        Some((length, unit)) => format!("{} {unit}s ago", seconds / length),
        None => "just now".to_owned(),
    }
}

pub(super) fn utc(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
}

/// The sign that stands for an outcome beside its colour.
pub(super) fn sign(outcome: &Outcome) -> char {
    match outcome {
        Outcome::Measured => '✓',
        Outcome::Inconclusive => '?',
        Outcome::Failed => '✕',
        Outcome::Skipped => 'S',
        Outcome::Missed => 'M',
        Outcome::Unreported => '–',
    }
}

pub(super) fn outcomes() -> [Outcome; 6] {
    Counts::default().each().map(|(outcome, _)| outcome)
}

pub(super) fn measured_share(counts: &Counts) -> String {
    counts.measured_ratio().map_or_else(|| "no slots".to_owned(), percent)
}

/// The address of a record's own page, after its agent's.
pub(super) fn record_path(record: &Record) -> String {
    let query = [("slot", record.slot.to_string()), ("id", record.id.as_str().to_owned())];
    format!("record?{}", serde_html_form::to_string(query).unwrap_or_default())
}
