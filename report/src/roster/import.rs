//! Merging a roster into what is stored, a page of agents at a time.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterHistory, RosterImported};
use linegauge_schemas::plan::{Labels, Problems, ZoneLookup};

use super::history::{Known, sound_changes};
use super::index::RosterFile;
use super::normalised;
use super::notes::{Remark, SAME_AGENT};

const PAGE_CELLS: usize = 5000;

/// Where agents and their histories are kept.
pub trait RosterStore {
    /// Why it failed.
    type Error;

    /// The next few names of the agents that have joined, in order; none at the end.
    fn joined(&self, after: Option<&Name>) -> Result<Vec<Name>, Self::Error>;

    /// What it has of these agents.
    fn known(&self, agents: &[&Name]) -> Result<BTreeMap<Name, Known>, Self::Error>;

    /// Takes some new histories, each with whether its agent has joined.
    fn put(&self, histories: &[(RosterHistory, bool)]) -> Result<(), Self::Error>;
}

/// An import of one file.
pub struct Import<'a> {
    /// The file.
    pub file: &'a RosterFile,
    /// Whether it replaces its agents' history in its columns, or may only add to that.
    pub replace: bool,
    /// The time zones.
    pub zones: ZoneLookup<'a>,
    /// The time from which a changed value with no date holds.
    pub now: Timestamp,
}

impl Import<'_> {
    /// Puts every history that changes. If the file has problems, the caller must undo what was put.
    pub fn run<S: RosterStore>(
        &self,
        store: &S,
    ) -> Result<Result<RosterImported, Problems>, S::Error> {
        let Self { file, replace, zones, now } = *self;
        let misspelt = self.misspelt(store)?;
        let mut mistakes = file.skipped.clone();
        let mut imported = file.summary();
        for entries in file.groups(PAGE_CELLS, |_| file.width()) {
            let page = file.rows(&entries, zones);
            let agents: BTreeSet<_> = page.rows.iter().map(|row| &row.agent).collect();
            let mut agents: Vec<_> = agents.into_iter().collect();
            let mut known = store.known(&agents)?;
            for meant in agents.iter().filter_map(|agent| misspelt.get(&normalised(agent))) {
                known.entry(meant.clone()).or_default().labels.get_or_insert_with(Labels::new);
            }
            let has_joined =
                |agent: &Name| known.get(agent).is_some_and(|each| each.labels.is_some());
            let (changes, refused) = sound_changes(&page, &known, replace, zones, now);
            for row in &page.rows {
                match refused.get(&row.agent) {
                    None => imported.rows += 1,
                    Some(mistake) if file.skips_bad_rows && mistake.row != row.number => {
                        mistakes.add(Remark::new(row.number, SAME_AGENT, SAME_AGENT));
                    }
                    Some(_) => {}
                }
            }
            agents.retain(|agent| !refused.contains_key(agent));
            refused.into_values().for_each(|mistake| mistakes.add(mistake));
            imported.agents += agents.len();
            imported.changed += changes.len();
            imported.add_not_joined(agents.into_iter().filter(|agent| !has_joined(agent)).cloned());
            if file.skips_bad_rows || mistakes.is_empty() {
                let with_state = |history: RosterHistory| {
                    let is_joined = has_joined(&history.agent);
                    (history, is_joined)
                };
                store.put(&changes.into_iter().map(with_state).collect::<Vec<_>>())?;
            }
        }
        imported.not_joined.sort();
        if file.skips_bad_rows {
            return Ok(Ok(RosterImported { skipped: mistakes.into_list(), ..imported }));
        }
        Ok(mistakes.refuse().map(|()| imported))
    }

    /// The agents whose names the file may have spelt wrongly, by their normalised names.
    fn misspelt<S: RosterStore>(&self, store: &S) -> Result<BTreeMap<String, Name>, S::Error> {
        let mut misspelt = BTreeMap::new();
        let mut names = store.joined(None)?;
        while let Some(last) = names.last().cloned() {
            let found = names.into_iter().filter(|name| self.file.misspells(name));
            misspelt.extend(found.map(|name| (normalised(&name), name)));
            names = store.joined(Some(&last))?;
        }
        Ok(misspelt)
    }
}
