//! Summing up a roster's mistakes or warnings by cause, in bounded memory.

use linegauge_schemas::api::RosterNote;
use linegauge_schemas::plan::{Problem, Problems};

const MAX_CAUSES: usize = 30;
const ROWS_LISTED: usize = 6;
const OTHER_CAUSES: &str = "other causes";

/// Half of a line's history would give it wrong labels, so its rows are skipped together.
pub(super) const SAME_AGENT: &str = "another row of the same agent is bad";

/// Something to say of one row.
#[derive(Debug)]
pub(super) struct Remark {
    pub(super) row: u64,
    /// The same for all rows that have the same remedy.
    pub(super) cause: String,
    pub(super) message: String,
}

impl Remark {
    pub(super) fn new(row: u64, cause: &str, message: impl Into<String>) -> Self {
        Self { row, cause: cause.to_owned(), message: message.into() }
    }

    /// The cause is the message without the value that it quotes.
    pub(super) fn on_cell(row: u64, header: &str, message: &str) -> Self {
        let quoted = message.strip_prefix('"').and_then(|rest| rest.split_once("\" "));
        let cause = quoted.map_or(message, |(_, rest)| rest);
        let cause = cause.split(';').next().unwrap_or(cause);
        let subject = if quoted.is_some() { "the value " } else { "" };
        Self {
            row,
            cause: format!("column {header:?}: {subject}{cause}"),
            message: format!("column {header:?}: {message}"),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Notes(Vec<RosterNote>);

impl Notes {
    pub(super) fn add(&mut self, Remark { row, cause, message }: Remark) {
        let has_room = self.0.len() < MAX_CAUSES || self.0.iter().any(|note| note.cause == cause);
        let cause = if has_room { cause } else { OTHER_CAUSES.to_owned() };
        let Some(note) = self.0.iter_mut().find(|note| note.cause == cause) else {
            return self.0.push(RosterNote { cause, message, count: 1, rows: vec![row] });
        };
        let place = note.rows.partition_point(|listed| *listed < row);
        if place == 0 {
            note.message = message;
        }
        note.count += 1;
        note.rows.insert(place, row);
        note.rows.truncate(ROWS_LISTED);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// In the order of their first rows.
    pub(super) fn into_list(mut self) -> Vec<RosterNote> {
        self.0.sort_by_key(|note| note.rows[0]);
        self.0
    }

    /// Fails with a problem for each cause, if there is any.
    pub(super) fn refuse(self) -> Result<(), Problems> {
        let problems: Vec<_> = self.into_list().iter().map(summarise).collect();
        if problems.is_empty() { Ok(()) } else { Err(Problems(problems)) }
    }
}

/// A note's first row with its message, followed by how many more there are and where.
pub fn summarise(RosterNote { cause, message, count, rows }: &RosterNote) -> Problem {
    let others: Vec<_> = rows.iter().skip(1).map(u64::to_string).collect();
    let others = others.join(", ") + if *count > rows.len() { ", ..." } else { "" };
    let kind = if cause == OTHER_CAUSES { "with other causes" } else { "like it" };
    let message = match count {
        0 | 1 => message.clone(),
        2 => format!("{message} (1 more row {kind}: {others})"),
        _ => format!("{message} ({} more rows {kind}: {others})", count - 1),
    };
    Problem { line: rows.first().copied().unwrap_or(1), message }
}
