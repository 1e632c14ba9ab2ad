//! How the operator's commands read labels and write their listings.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::plan::Labels;
use linegauge_terminal::{print_json, print_table};
use serde::Serialize;

pub(crate) fn label(text: &str) -> Result<(Name, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it like country=gb")?;
    Ok((key.trim().parse().map_err(|error| format!("{error}"))?, value.trim().to_owned()))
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
