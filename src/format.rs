//! Parses labels and formats listings for the operator's commands.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_client::Page;
use linegauge_schemas::api::LabelFilter;
use linegauge_schemas::plan::Labels;
use linegauge_schemas::{InvalidValue, Name};
use linegauge_terminal::{bad_input, print_json, print_table};
use serde::Serialize;

pub(crate) fn label(text: &str) -> Result<(Name, String), InvalidValue> {
    text.parse().map(|LabelFilter { key, value }| (key, value))
}

/// Collects labels, refusing a duplicate key, which would otherwise silently lose a value.
pub(crate) fn distinct(pairs: Vec<(Name, String)>) -> Result<Labels> {
    let mut labels = Labels::new();
    for (key, value) in pairs {
        if labels.insert(key.clone(), value).is_some() {
            return Err(bad_input(format!("label {key} is given twice; a label has one value")));
        }
    }
    Ok(labels)
}

pub(crate) fn labels(labels: &Labels) -> String {
    labels.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
}

/// A time to the second, or nothing.
pub(crate) fn time(time: impl Into<Option<Timestamp>>) -> String {
    time.into().map(|time| format!("{time:.0}")).unwrap_or_default()
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Prints items as a table, or as one JSON object a line.
pub(crate) fn list<T: Serialize, const N: usize>(
    items: &[T],
    json: bool,
    header: [&str; N],
    row: impl FnMut(&T) -> [String; N],
) -> Result<()> {
    if json {
        items.iter().try_for_each(print_json)
    } else {
        print_table(header, items.iter().map(row))
    }
}

/// A page's items. If more follow, it says so on standard error.
pub(crate) fn items<T>(page: Page<T>) -> Vec<T> {
    if let Some(after) = page.next {
        eprintln!("More follow this page; list them with --after {after}");
    }
    page.items
}
