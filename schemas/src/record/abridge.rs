//! Making a record smaller, on a gateway that is short of room.

use serde_json::Value;

use super::{Abridgement, Record};

/// The lists in results that grow with a test's length or its connections.
const SERIES: [&str; 6] = ["intervals", "sender_bps", "flows", "connections", "trials", "points"];

impl Record {
    /// Empties the series in its result. Every other figure stays.
    pub fn keep_summary(&mut self) {
        if self.result.as_mut().is_some_and(empty_series) {
            self.abridged = Some(Abridgement::Summary);
        }
    }

    /// Keeps only the headline fields of its result.
    pub fn keep_headline(&mut self) {
        if let Some(Value::Object(result)) = &mut self.result {
            result.retain(|field, _| self.method.headline_fields().contains(&field.as_str()));
            self.abridged = Some(Abridgement::Headline);
        }
    }
}

/// Returns whether there were any.
fn empty_series(value: &mut Value) -> bool {
    let mut found = false;
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| found |= empty_series(item)),
        Value::Object(fields) => {
            for (name, field) in fields {
                found |= match field {
                    Value::Array(series) if SERIES.contains(&name.as_str()) => {
                        !std::mem::take(series).is_empty()
                    }
                    other => empty_series(other),
                };
            }
        }
        _ => {}
    }
    found
}
