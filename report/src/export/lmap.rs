//! The input of RFC 8194's `report` operation, in the JSON encoding of RFC 7951.
//!
//! The RFC has one agent make each report. An export may be of many, so each result names its agent
//! in an option.

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Outcome;
use serde_json::{Value, json};

use crate::Entry;
use crate::cell::word;
use crate::fields::second_throughput;

pub(super) const ENDING: &str = "\n]}}\n";

pub(super) fn beginning(only: Option<&Name>, now: Timestamp) -> Vec<u8> {
    // A name has no character that JSON would escape.
    let point = only.map(|agent| format!(r#""measurement-point":"{agent}","#)).unwrap_or_default();
    format!(r#"{{"ietf-lmap-report:report":{{"date":"{now:.0}",{point}"result":["#).into()
}

pub(super) fn result(entry: &Entry<'_>) -> Value {
    let record = entry.record;
    let own = [
        ("agent", word(&record.agent)),
        ("plan", word(&record.plan)),
        ("revision", word(&record.revision)),
        ("direction", word(&record.direction)),
        ("trigger", word(&record.trigger)),
    ];
    let own = own.into_iter().map(|(name, value)| (name.to_owned(), value));
    let labels = entry.labels.iter().map(|(key, value)| (format!("label:{key}"), value.clone()));
    let options = own.chain(labels).filter(|(_, value)| !value.is_empty());
    let options =
        options.map(|(name, value)| json!({ "id": name, "name": name, "value": text(&value) }));
    // The method and the direction are named already.
    let settings = entry.plan.into_iter().flat_map(|plan| plan.task_options(&record.task));
    let settings = settings.filter(|(key, _)| !matches!(*key, "method" | "direction")).map(
        |(key, value)| json!({ "id": text(&format!("task:{key}")), "name": text(key), "value": text(value) }),
    );

    let fields =
        record.method.headline_fields().iter().map(|field| (*field, word(entry.field(field))));
    let second = second_throughput(record).map(|bps| ("throughput_up_bps", bps.to_string()));
    let slot = [("outcome", word(&record.outcome)), ("reason", word(&record.reason))];
    let (columns, values): (Vec<_>, Vec<_>) = slot
        .into_iter()
        .chain(fields)
        .chain(second)
        .map(|(name, value)| (name, text(&value)))
        .unzip();
    let mut result = json!({
        "schedule": record.schedule,
        "action": record.task,
        "task": Some(text(record.method.as_str())).filter(|name| !name.is_empty()),
        "option": options.chain(settings).collect::<Vec<_>>(),
        "event": record.slot,
        "start": record.started.unwrap_or(record.planned),
        "end": record.ended,
        "status": status(record.outcome),
        "table": [{ "column": columns, "row": [{ "value": values }] }],
    });
    if let Value::Object(fields) = &mut result {
        fields.retain(|_, value| !value.is_null());
    }
    result
}

fn status(outcome: Outcome) -> u8 {
    match outcome {
        Outcome::Measured => 0,
        Outcome::Inconclusive => 1,
        Outcome::Failed => 2,
        Outcome::Skipped => 3,
        Outcome::Missed => 4,
        Outcome::Unreported => 5,
    }
}

/// YANG's strings have no control characters, and no U+FFFE or U+FFFF (RFC 7950 section 9.4).
fn text(text: &str) -> String {
    text.replace(
        |letter: char| letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}'),
        " ",
    )
}
