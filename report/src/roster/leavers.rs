//! Lines that leave the panel: the rows that say so, and what reports make of it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::RosterFact;

use super::timeline::{Timeline, resumption};
use super::validity::Dated;

/// Whether the roster has ended a line's ISP by a time, and given it no other. One carrier's roster
/// may name no ISP, and ends the location. Other labels may end while the line stays, such as that
/// of an offer.
pub fn has_left(facts: &[RosterFact], time: Timestamp) -> bool {
    let has_isp = facts.iter().any(|fact| fact.label.as_str() == "isp");
    let label = if has_isp { "isp" } else { "location-id" };
    let mut values = facts
        .iter()
        .rev()
        .filter(|fact| fact.label.as_str() == label && fact.from <= Some(time))
        .map(|fact| fact.value.is_some());
    values.next() == Some(false) && values.any(|had_one| had_one)
}

/// Parts the rows that give values from those that only end them. One of the latter has an end, and
/// either no values or just those of the open row before it, with no start of its own.
pub(super) fn split(rows: Vec<Dated<'_>>, has_labels: bool) -> (Vec<Dated<'_>>, Vec<Dated<'_>>) {
    let open: Vec<_> = rows.iter().filter(|each| each.until.is_none()).copied().collect();
    let only_ends = |each: &Dated<'_>| {
        if each.until.is_none() || !each.row.unknown.is_empty() {
            return false;
        }
        if each.row.labels.is_empty() {
            return each.from.is_none() || !has_labels;
        }
        open[..open.partition_point(|other| other.from < each.until)].last().is_some_and(|last| {
            (each.from.is_none() || each.from == last.from)
                && each
                    .row
                    .labels
                    .iter()
                    .all(|(key, value)| last.row.labels.get(key) == Some(value))
        })
    };
    rows.into_iter().partition(|each| !only_ends(each))
}

/// Takes back the latest ends before a time, if they left the line with no labels.
pub(super) fn postpone(timelines: &mut BTreeMap<Name, Timeline>, until: Option<Timestamp>) {
    let latest = || timelines.values().filter_map(|each| each.range(..until).next_back());
    if latest().all(|(_, value)| value.is_none())
        && let Some(left) = latest().map(|(from, _)| *from).max()
    {
        timelines.values_mut().for_each(|timeline| drop(timeline.remove(&left)));
    }
}

/// Ends the labels that a row names, or all if it names none.
pub(super) fn end(timelines: &mut BTreeMap<Name, Timeline>, Dated { row, until, .. }: Dated<'_>) {
    let is_named = |label: &Name| row.labels.is_empty() || row.labels.contains_key(label);
    for (_, timeline) in timelines.iter_mut().filter(|(label, _)| is_named(label)) {
        let Some((&from, Some(_))) = timeline.range(..until).next_back() else { continue };
        // Neither a later end nor the return from a temporary row outlasts this one.
        if let Some(start) = resumption(timeline, from) {
            timeline.remove(&Some(start));
        }
        if let Some((&later, None)) = timeline.range(until..).next() {
            timeline.remove(&later);
        }
        timeline.entry(until).or_insert(None);
    }
}
