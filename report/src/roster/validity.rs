//! What one agent's rows say, as periods that do not overlap.

use std::cmp::Reverse;

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Zone;

use super::Row;
use super::notes::Remark;

/// A row, with its dates as instants.
#[derive(Clone, Copy)]
pub(super) struct Dated<'a> {
    pub(super) row: &'a Row,
    pub(super) from: Option<Timestamp>,
    pub(super) until: Option<Timestamp>,
}

/// The period for which one row gives one label a value.
#[derive(Clone, Copy)]
pub(super) struct Validity<'a> {
    pub(super) row: &'a Row,
    pub(super) from: Option<Timestamp>,
    pub(super) until: Option<Timestamp>,
    /// `None` if the row says that the value is not known.
    pub(super) value: Option<&'a String>,
    /// Whether it is what remains of its row after a temporary one.
    pub(super) resumes: bool,
}

/// The rows in order of their start, and the longest first of those that start together.
pub(super) fn dated<'a>(rows: &[&'a Row], zone: &Zone) -> Result<Vec<Dated<'a>>, Remark> {
    let mut dated = Vec::new();
    for row in rows {
        let mistake = |message| Remark::new(row.number, message, message);
        let from = row
            .from
            .map(|from| from.start(zone).ok_or_else(|| mistake("its first day is out of range")))
            .transpose()?;
        // The year 9999 is how databases say "for ever".
        let until = row.until.and_then(|until| until.end(zone));
        if until.is_some() && until <= from {
            return Err(mistake("it ends before it begins"));
        }
        dated.push(Dated { row, from, until });
    }
    dated.sort_by_key(|each| (each.from, Reverse(each.until.unwrap_or(Timestamp::MAX))));
    Ok(dated)
}

/// What the rows say of a label, in order of time. A row that lies within another is temporary, and
/// the other holds again after it.
pub(super) fn validities<'a>(
    rows: &[Dated<'a>],
    label: &Name,
) -> Result<Vec<Validity<'a>>, Remark> {
    let mut validities = Vec::<Validity<'_>>::new();
    let mut begun = Vec::new();
    for &Dated { row, from, until } in rows {
        let value = row.labels.get(label);
        if value.is_none() && !row.unknown.contains(label) {
            continue;
        }
        if let Some(other) =
            validities.last().filter(|last| last.from == from && last.value != value)
        {
            let message = format!(
                "row {} gives {} another {label} from the same date; say from when each holds, in a column \"from\"",
                other.row.number, row.agent
            );
            return Err(Remark::new(row.number, "two rows differ from the same date", message));
        }
        resume(&mut begun, from.unwrap_or(Timestamp::MIN), &mut validities);
        let validity = Validity { row, from, until, value, resumes: false };
        begun.push(validity);
        validities.push(validity);
    }
    resume(&mut begun, Timestamp::MAX, &mut validities);
    Ok(validities)
}

/// Ends the rows that end before a time, each in favour of the latest one that still holds.
fn resume<'a>(begun: &mut Vec<Validity<'a>>, before: Timestamp, all: &mut Vec<Validity<'a>>) {
    while let Some(end) = begun.last().and_then(|last| last.until).filter(|end| *end < before) {
        while begun.pop_if(|last| last.until.is_some_and(|until| until <= end)).is_some() {}
        all.extend(begun.last().map(|last| Validity { from: Some(end), resumes: true, ..*last }));
    }
}
