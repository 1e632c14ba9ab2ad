//! Merges a roster into each line's label history, and looks up the labels at a given time.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterFact, RosterHistory};
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::{Labels, Problems, ZONE_LABEL, ZoneLookup};

use super::notes::{Notes, Remark};
use super::timeline::{Timeline, add, value_at};
use super::validity::{Dated, dated, validities};
use super::{Roster, Row, leavers, normalised};

/// What the controller has stored about an agent, which need not have joined.
#[derive(Debug, Clone, Default)]
pub struct Known {
    /// Its labels now, if it has joined.
    pub labels: Option<Labels>,
    /// Its history in the roster, in order of time.
    pub facts: Vec<RosterFact>,
}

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
    let (changes, refused) = sound_changes(roster, fleet, replace, zones, now);
    let mut mistakes = Notes::default();
    refused.into_values().for_each(|mistake| mistakes.add(mistake));
    mistakes.refuse().map(|()| changes)
}

/// The same of the agents whose rows have no mistakes, and a mistake of each other agent.
pub(super) fn sound_changes<'a>(
    Roster { labels, rows, .. }: &'a Roster,
    fleet: &BTreeMap<Name, Known>,
    replace: bool,
    zones: ZoneLookup<'_>,
    now: Timestamp,
) -> (Vec<RosterHistory>, BTreeMap<&'a Name, Remark>) {
    let mut by_agent = BTreeMap::<&Name, Vec<&Row>>::new();
    rows.iter().for_each(|row| by_agent.entry(&row.agent).or_default().push(row));
    let joined = fleet.iter().filter(|(_, known)| known.labels.is_some());
    let joined: BTreeMap<_, _> = joined.map(|(name, _)| (normalised(name), name)).collect();
    let mut spellings = BTreeMap::<String, Vec<&Row>>::new();
    for (agent, rows) in &by_agent {
        spellings.entry(normalised(agent)).or_default().push(rows[0]);
    }
    let misspelling = |row: &Row| {
        let agent = &row.agent;
        let key = normalised(agent);
        let found = match joined.get(&key) {
            Some(meant) => format!("no agent is named {agent:?}, but one is named {meant:?}"),
            None => {
                let other = spellings[&key].iter().find(|other| other.agent != *agent)?;
                format!("{agent:?} is spelt {:?} in row {}", other.agent, other.number)
            }
        };
        let message = format!(
            "{found}; a spreadsheet keeps leading zeros and case in a column that is formatted as text"
        );
        Some(Remark::new(row.number, "a name differs in case or in leading zeros", message))
    };

    let mut changes = Vec::new();
    let mut refused = BTreeMap::new();
    let unknown_agent = Known::default();
    for (agent, rows) in by_agent {
        let known = fleet.get(agent).unwrap_or(&unknown_agent);
        let facts = match known.labels.is_none().then(|| misspelling(rows[0])).flatten() {
            Some(mistake) => Err(mistake),
            None => merge(&rows, labels, known, replace, &zone_of(&rows, known, zones), now),
        };
        match facts {
            Ok(facts) if facts == known.facts => {}
            Ok(facts) => changes.push(RosterHistory { agent: agent.clone(), facts }),
            Err(mistake) => drop(refused.insert(agent, mistake)),
        }
    }
    (changes, refused)
}

/// The zone in which an agent's dates begin.
fn zone_of(rows: &[&Row], known: &Known, zones: ZoneLookup<'_>) -> Zone {
    let given = rows.iter().rev().find_map(|row| row.labels.get(ZONE_LABEL));
    let mut stored = known.facts.iter().rev().filter(|fact| fact.label.as_str() == ZONE_LABEL);
    let name = given
        .or(stored.find_map(|fact| fact.value.as_ref()))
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
) -> Result<Vec<RosterFact>, Remark> {
    let mut timelines = BTreeMap::<Name, Timeline>::new();
    for fact in &known.facts {
        timelines.entry(fact.label.clone()).or_default().insert(fact.from, fact.value.clone());
    }
    let (giving, ending) = leavers::split(dated(rows, zone)?, !labels.is_empty());
    let differs = |Dated { row, from, .. }: &&Dated<'_>| {
        let stored = |label: &Name| value_at(timelines.get(label)?, *from);
        row.labels.iter().any(|(label, value)| stored(label) != Some(value))
            || row.unknown.iter().any(|label| stored(label).is_some())
    };
    let changing: BTreeSet<_> = giving.iter().filter(differs).map(|each| each.row.number).collect();
    for label in labels {
        let timeline = timelines.entry(label.clone()).or_default();
        let began = timeline.keys().next().copied();
        if replace {
            timeline.clear();
        }
        add(
            timeline,
            label,
            &validities(&giving, label)?,
            |row| changing.contains(&row.number),
            now,
        )?;
        // The agent may have been given the label from the earlier date.
        if let Some(began) = began.filter(|began| timeline.range(..=began).next().is_none()) {
            timeline.insert(began, None);
        }
    }
    if let ([], [only]) = (&giving[..], &ending[..]) {
        leavers::postpone(&mut timelines, only.until);
    }
    ending.into_iter().for_each(|row| leavers::end(&mut timelines, row));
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
