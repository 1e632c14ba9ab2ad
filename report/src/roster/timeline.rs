//! One label's values over time, and how rows change them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use linegauge_schemas::Name;

use super::Row;
use super::notes::Remark;
use super::validity::Validity;

/// The values by start time, where `None` is the beginning of time.
pub(super) type Timeline = BTreeMap<Option<Timestamp>, Option<String>>;

pub(super) fn value_at(timeline: &Timeline, time: Option<Timestamp>) -> Option<&String> {
    timeline.range(..=time).next_back()?.1.as_ref()
}

/// When the value that follows a temporary one starts, if it is the one from before that again.
pub(super) fn resumption(timeline: &Timeline, from: Option<Timestamp>) -> Option<Timestamp> {
    let before = timeline.range(..from).next_back()?.1.as_ref()?;
    let mut later = timeline.range(from..);
    later.next().filter(|(start, _)| **start == from)?;
    *later.next().filter(|(_, value)| value.as_ref() == Some(before))?.0
}

/// A value with no date holds from the beginning if it is the first, and otherwise from now.
/// `changes` tells the rows that differ from what is stored: one of those with both dates is
/// temporary, and the stored value holds again after it.
pub(super) fn add(
    timeline: &mut Timeline,
    label: &Name,
    validities: &[Validity<'_>],
    changes: impl Fn(&Row) -> bool,
    now: Timestamp,
) -> Result<(), Remark> {
    let stored = timeline.clone();
    let is_snapshot = !timeline.is_empty()
        && validities.iter().all(|each| each.from.is_none() && each.until.is_none());
    // What was stored does not come back once the file has ended it.
    let mut stored_ends = Timestamp::MAX;
    for (index, &Validity { row, from, until, value, resumes }) in validities.iter().enumerate() {
        // A row with only an end date applies to the value in force before that date.
        let ending = || {
            timeline
                .range(..Some(until?))
                .rfind(|(_, value)| value.is_some())
                .and_then(|(from, _)| *from)
        };
        let from = if is_snapshot { Some(now) } else { from.or_else(ending) };
        let is_in_force = value_at(timeline, from) == value;
        let is_overruled =
            resumes && !is_in_force && timeline.get(&from).is_some_and(Option::is_some);
        if is_overruled || (is_in_force && (is_snapshot || value.is_none())) {
            continue;
        }
        if let Some(Some(other)) = timeline.insert(from, value.cloned())
            && !is_snapshot
            && !is_in_force
        {
            let message = format!(
                "{} has {label} {other:?} from that date already; give the date of the change, or --replace to correct its history",
                row.agent
            );
            return Err(Remark::new(row.number, "another value is stored for the date", message));
        }
        if is_snapshot {
            continue;
        }

        let may_resume = !resumes && until.is_some_and(|end| end < stored_ends);
        let is_new = row.from.is_some() && !stored.contains_key(&from) && changes(row);
        let old_resumption = resumption(&stored, from).filter(|_| may_resume);
        let after = match old_resumption {
            Some(start) => timeline.remove(&Some(start)).flatten(),
            None => value_at(&stored, until).filter(|_| may_resume && is_new).cloned(),
        };
        // The row's own end takes the place of any that it had before.
        if let Some((&end, None)) = timeline.range(from..).nth(1)
            && (after.is_none() || end <= until)
        {
            timeline.remove(&end);
        }
        let Some(end) = until else { continue };
        if after.is_none() {
            stored_ends = stored_ends.min(end);
        }
        let next = validities.get(index + 1).and_then(|next| next.from);
        let is_followed =
            next.is_some_and(|next| next <= end) || timeline.range(from..=until).nth(1).is_some();
        if !is_followed {
            timeline.insert(until, after);
        }
    }
    Ok(())
}
