//! Making a report in one pass over the ledger, with one agent's slots in memory at a time.

use std::collections::BTreeMap;

use jiff::civil::Weekday;
use linegauge_schemas::Name;

use crate::group::Group;
use crate::observation::{Observation, series_of};
use crate::outages::Watch;
use crate::weights::Stratum;
use crate::{Entry, Report, Series, Terms};

type Key = (Series, Vec<Option<String>>);

/// Takes the ledger's entries, by agent and then in order of time.
pub struct Builder {
    terms: Terms,
    groups: BTreeMap<Key, Group>,
    agent: Option<Name>,
    /// That agent's slots, and the group of each. A change of tier puts it in two.
    slots: Vec<Observation>,
    lines: BTreeMap<Key, Line>,
    watches: BTreeMap<(Option<Name>, Option<Name>, Name), Watch>,
}

#[derive(Default)]
struct Line {
    slots: Vec<usize>,
    is_simulated: bool,
}

impl Builder {
    /// A report with nothing in it yet.
    pub fn new(terms: Terms) -> Self {
        Self {
            terms,
            groups: BTreeMap::new(),
            agent: None,
            slots: Vec::new(),
            lines: BTreeMap::new(),
            watches: BTreeMap::new(),
        }
    }

    /// Takes a slot of the period. A test on demand or after an event is no sample of the line, and
    /// is passed over.
    pub fn add(&mut self, entry: &Entry<'_>) {
        let (record, clock) = (entry.record, entry.clock());
        let is_in_window = self.terms.window.as_ref().is_none_or(|window| window.contains(clock));
        if record.trigger.is_some() || !is_in_window || !entry.matches(&self.terms.labels) {
            return;
        }
        if self.agent.as_ref() != Some(&record.agent) {
            self.end_agent();
            self.agent = Some(record.agent.clone());
        }
        let stratum = Stratum {
            hour: clock.hour().unsigned_abs(),
            is_weekend: matches!(clock.weekday(), Weekday::Saturday | Weekday::Sunday),
            is_peak: self.terms.peak.contains(clock),
        };
        for series in series_of(entry) {
            let observation = Observation::new(entry, &series, stratum);
            let has_probes = observation.probes.is_some();
            let key =
                (series, self.terms.by.iter().map(|key| entry.attribute(key.as_str())).collect());
            let group =
                self.groups.entry(key.clone()).or_insert_with(|| Group::new(&key.0, &self.terms));
            group.coverage.add(record, stratum.hour);
            let line = self.lines.entry(key).or_default();
            line.is_simulated |= entry.label("simulated").is_some();
            line.slots.push(self.slots.len());
            self.slots.push(observation);
            if has_probes {
                let stream = (record.plan.clone(), record.schedule.clone(), record.task.clone());
                self.watches.entry(stream).or_default().see(entry, &mut self.slots);
            }
        }
    }

    fn end_agent(&mut self) {
        for (key, line) in std::mem::take(&mut self.lines) {
            let slots: Vec<_> = line.slots.iter().map(|index| self.slots[*index].clone()).collect();
            self.groups.entry(key).and_modify(|group| group.add(&slots, line.is_simulated));
        }
        self.slots.clear();
        self.watches.clear();
    }

    /// The report.
    pub fn finish(mut self) -> Report {
        self.end_agent();
        let Self { terms, groups, .. } = self;
        let section =
            |((series, values), group): (Key, Group)| group.into_section(series, values, &terms);
        Report { sections: groups.into_iter().map(section).collect(), terms }
    }
}
