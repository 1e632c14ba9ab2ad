//! Merges a roster into each line's label history, and looks up the labels at a given time.

use std::collections::BTreeMap;

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterFact, RosterHistory};
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::{Labels, Problem, Problems, ZONE_LABEL, ZoneLookup};

use super::mistakes::Mistakes;
use super::{Roster, Row, normalised};

/// What the controller has stored about an agent, which need not have joined.
#[derive(Debug, Clone, Default)]
pub struct Known {
    /// Its labels now, if it has joined.
    pub labels: Option<Labels>,
    /// Its history in the roster, in order of time.
    pub facts: Vec<RosterFact>,
}

/// One label's values by start time, where `None` is the beginning of time.
type Timeline = BTreeMap<Option<Timestamp>, Option<String>>;

/// Sets the labels that a history gives for a time.
pub fn overlay(labels: &mut Labels, facts: &[RosterFact], time: Timestamp) {
    for fact in facts.iter().take_while(|fact| fact.from.is_none_or(|from| from <= time)) {
        match &fact.value {
            Some(value) => labels.insert(fact.label.clone(), value.clone()),
            None => labels.remove(&fact.label),
        };
    }
}

/// The histories that a roster changes. With `replace`, the roster replaces its agents' history in
/// its columns. Otherwise it may only add to that history.
pub fn changes(
    roster: &Roster,
    fleet: &BTreeMap<Name, Known>,
    replace: bool,
    zones: ZoneLookup<'_>,
    now: Timestamp,
) -> Result<Vec<RosterHistory>, Problems> {
    let mut mistakes = Mistakes::default();
    let changes = sound_changes(roster, fleet, replace, zones, now, &mut mistakes);
    mistakes.finish().map(|()| changes)
}

/// The same of the agents whose rows have no mistakes.
pub(super) fn sound_changes(
    Roster { labels, rows, .. }: &Roster,
    fleet: &BTreeMap<Name, Known>,
    replace: bool,
    zones: ZoneLookup<'_>,
    now: Timestamp,
    mistakes: &mut Mistakes,
) -> Vec<RosterHistory> {
    let mut by_agent = BTreeMap::<&Name, Vec<&Row>>::new();
    rows.iter().for_each(|row| by_agent.entry(&row.agent).or_default().push(row));
    let joined = fleet.iter().filter(|(_, known)| known.labels.is_some());
    let lookalikes: BTreeMap<_, _> = joined.map(|(name, _)| (normalised(name), name)).collect();

    let mut changes = Vec::new();
    let unknown_agent = Known::default();
    for (agent, rows) in by_agent {
        let known = fleet.get(agent).unwrap_or(&unknown_agent);
        if let Some(meant) = lookalikes.get(&normalised(agent)).filter(|_| known.labels.is_none()) {
            let message = format!(
                "no agent is named {agent:?}, but one is named {meant:?}; a spreadsheet keeps leading zeros and case in a column that is formatted as text"
            );
            mistakes.add(Problem { line: rows[0].number, message });
            continue;
        }
        match merge(&rows, labels, known, replace, &zone_of(&rows, known, zones), now) {
            Ok(facts) if facts == known.facts => {}
            Ok(facts) => changes.push(RosterHistory { agent: agent.clone(), facts }),
            Err(problem) => mistakes.add(problem),
        }
    }
    changes
}

/// The zone in which an agent's dates begin.
fn zone_of(rows: &[&Row], known: &Known, zones: ZoneLookup<'_>) -> Zone {
    let given = rows.iter().rev().find_map(|row| row.labels.get(ZONE_LABEL));
    let stored = known.facts.iter().rfind(|fact| fact.label.as_str() == ZONE_LABEL);
    let name = given
        .or(stored.and_then(|fact| fact.value.as_ref()))
        .or(known.labels.as_ref().and_then(|labels| labels.get(ZONE_LABEL)));
    name.and_then(|name| zones(name)).unwrap_or_else(Zone::utc)
}

fn merge(
    rows: &[&Row],
    labels: &[Name],
    known: &Known,
    replace: bool,
    zone: &Zone,
    now: Timestamp,
) -> Result<Vec<RosterFact>, Problem> {
    let mut timelines = BTreeMap::<Name, Timeline>::new();
    for fact in &known.facts {
        timelines.entry(fact.label.clone()).or_default().insert(fact.from, fact.value.clone());
    }
    for label in labels {
        let timeline = timelines.entry(label.clone()).or_default();
        let began = timeline.keys().next().copied();
        if replace {
            timeline.clear();
        }
        add(timeline, label, &validities(rows, label, zone)?, now)?;
        // The agent may have been given the label from the earlier date.
        if let Some(began) = began.filter(|began| timeline.range(..=began).next().is_none()) {
            timeline.insert(began, None);
        }
    }
    let facts = timelines.into_iter().flat_map(|(label, timeline)| {
        timeline.into_iter().map(move |(from, value)| RosterFact {
            label: label.clone(),
            from,
            value,
        })
    });
    let mut facts: Vec<_> = facts.collect();
    facts.sort_by_key(|fact| fact.from);
    Ok(facts)
}

/// The period for which one row gives one label a value.
struct Validity<'a> {
    row: &'a Row,
    from: Option<Timestamp>,
    until: Option<Timestamp>,
    value: &'a String,
}

/// What the rows say of a label, in order of time.
fn validities<'a>(
    rows: &[&'a Row],
    label: &Name,
    zone: &Zone,
) -> Result<Vec<Validity<'a>>, Problem> {
    let mut validities = Vec::new();
    for (row, value) in rows.iter().filter_map(|row| Some((*row, row.labels.get(label)?))) {
        let problem = |message: &str| Problem { line: row.number, message: message.to_owned() };
        let from = row
            .from
            .map(|from| from.start(zone).ok_or_else(|| problem("its first day is out of range")))
            .transpose()?;
        // The year 9999 is how databases say "for ever".
        let until = row.until.and_then(|until| until.end(zone));
        if until.is_some() && until <= from {
            return Err(problem("it ends before it begins"));
        }
        validities.push(Validity { row, from, until, value });
    }
    validities.sort_by_key(|validity| validity.from);
    for pair in validities.windows(2).filter(|pair| pair[0].value != pair[1].value) {
        let first = &pair[0];
        let second = &pair[1];
        let clash = match second.until {
            _ if first.from == second.from => {
                "from the same date; say from when each holds, in a column \"from\""
            }
            Some(end) if first.until > Some(end) => {
                "both before and after this row's dates; split that row in two"
            }
            _ => continue,
        };
        let message =
            format!("row {} gives {} another {label} {clash}", first.row.number, first.row.agent);
        return Err(Problem { line: second.row.number, message });
    }
    Ok(validities)
}

/// A value with no date holds from the beginning if it is the first, and otherwise from now.
fn add(
    timeline: &mut Timeline,
    label: &Name,
    validities: &[Validity<'_>],
    now: Timestamp,
) -> Result<(), Problem> {
    let value_at = |timeline: &Timeline, time| {
        timeline.range(..=time).next_back().and_then(|(_, value)| value.clone())
    };
    let is_snapshot = !timeline.is_empty()
        && validities.iter().all(|each| each.from.is_none() && each.until.is_none());
    for (index, Validity { row, from, until, value }) in validities.iter().enumerate() {
        // A row with only an end date applies to the value in force before that date.
        let ending = || {
            timeline
                .range(..Some((*until)?))
                .rfind(|(_, value)| value.is_some())
                .and_then(|(from, _)| *from)
        };
        let from = if is_snapshot { Some(now) } else { from.or_else(ending) };
        let value = Some((*value).clone());
        if is_snapshot && value_at(timeline, from) == value {
            continue;
        }
        if let Some(Some(stored)) =
            timeline.insert(from, value.clone()).filter(|stored| *stored != value && !is_snapshot)
        {
            let message = format!(
                "{} has {label} {stored:?} from that date already; give the date of the change, or --replace to correct its history",
                row.agent
            );
            return Err(Problem { line: row.number, message });
        }
        // The row's own end takes the place of any that it had before.
        if let Some((&end, None)) = timeline.range(from..).nth(1).filter(|_| !is_snapshot) {
            timeline.remove(&end);
        }
        let next = validities.get(index + 1).and_then(|next| next.from);
        let is_followed = |end: &Timestamp| {
            next.is_some_and(|next| next <= *end)
                || timeline.range(from..=Some(*end)).nth(1).is_some()
        };
        if let Some(end) = until.filter(|end| !is_followed(end)) {
            timeline.insert(Some(end), None);
        }
    }
    Ok(())
}
