//! Compares what is printed today with what a release printed, allowing for additions.

use serde_json::Value;

use crate::support::json_lines;

/// Statistics go through the platform's mathematics library, whose last digits vary.
const RELATIVE_TOLERANCE: f64 = 1e-9;
const MAX_SHOWN: usize = 40;

#[track_caller]
pub(crate) fn assert_none(differences: &[String]) {
    let shown = &differences[..differences.len().min(MAX_SHOWN)];
    assert!(
        differences.is_empty(),
        "differences from the release ({}):\n{}",
        differences.len(),
        shown.join("\n")
    );
}

/// What has vanished from a file or changed in it. Its name tells its format.
pub(crate) fn files(name: &str, released: &str, today: &str) -> Vec<String> {
    if name.ends_with(".csv") {
        csv(name, released, today)
    } else if name.ends_with(".jsonl") {
        json(name, &json_lines(released).into(), &json_lines(today).into())
    } else {
        json(name, &released.parse().unwrap(), &today.parse().unwrap())
    }
}

/// An object may gain fields, a report figures, an audit log later entries, and an LMAP result
/// further options and columns. Other arrays keep their length.
pub(crate) fn json(path: &str, released: &Value, today: &Value) -> Vec<String> {
    let part = |step: String, released: &Value, today: Option<&Value>| match today {
        Some(today) => json(&format!("{path}{step}"), released, today),
        None => vec![format!("{path}{step} is gone")],
    };
    match (released, today) {
        (Value::Object(old), Value::Object(new)) => {
            old.iter().flat_map(|(key, old)| part(format!(".{key}"), old, new.get(key))).collect()
        }
        (Value::Array(old), Value::Array(new)) if path.ends_with(".figures") => {
            let namesake = |old: &Value| new.iter().find(|new| new["name"] == old["name"]);
            old.iter()
                .flat_map(|old| part(format!("[{}]", old["name"]), old, namesake(old)))
                .collect()
        }
        (Value::Array(old), Value::Array(new)) if old.len() != new.len() && !may_grow(path) => {
            vec![format!("{path} had {} items, and has {}", old.len(), new.len())]
        }
        (Value::Array(old), Value::Array(new)) => {
            (0..old.len()).flat_map(|at| part(format!("[{at}]"), &old[at], new.get(at))).collect()
        }
        _ if released == today || are_close(&released.to_string(), &today.to_string()) => {
            Vec::new()
        }
        _ => vec![format!("{path} was {released}, and is {today}")],
    }
}

fn may_grow(path: &str) -> bool {
    let endings = [".actions", ".option", ".column", ".value"];
    path == "audit.jsonl" || endings.iter().any(|ending| path.ends_with(ending))
}

/// A row may gain cells at its end. A report has a row for each figure, so it may gain rows too.
fn csv(name: &str, released: &str, today: &str) -> Vec<String> {
    let [old, new] = [released, today].map(|text| text.lines().collect::<Vec<_>>());
    let is_report = name.starts_with("report");
    if old.len() != new.len() && !is_report {
        return vec![format!("{name} had {} rows, and has {}", old.len(), new.len())];
    }
    let is_kept = |at: usize| {
        let candidates = if is_report { &new[..] } else { &new[at..=at] };
        candidates.iter().any(|row| begins_with_cells(row, old[at]))
    };
    let lost = (0..old.len()).filter(|at| !is_kept(*at));
    lost.map(|at| format!("{name} no longer has row {}: {}", at + 1, old[at])).collect()
}

/// A comma within quotes splits both rows alike.
fn begins_with_cells(row: &str, released: &str) -> bool {
    let mut cells = row.split(',');
    released.split(',').all(|old| cells.next().is_some_and(|new| old == new || are_close(old, new)))
}

/// Whether two numbers differ only by rounding. Whole numbers never do.
fn are_close(released: &str, today: &str) -> bool {
    let numbers = released.parse::<f64>().ok().zip(today.parse::<f64>().ok());
    (released.contains('.') || today.contains('.'))
        && numbers.is_some_and(|(old, new)| (old - new).abs() <= RELATIVE_TOLERANCE * old.abs())
}
