//! Builds a report in one pass over the fleet, with a stretch of one line's slots in memory at a time.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};
use std::sync::Arc;

use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

use crate::brief::Brief;
use crate::figures::Figures;
use crate::group::Group;
use crate::observation::{Setting, series_of};
use crate::outages::OutageTracker;
use crate::part::Part;
use crate::timeline::{Timeline, task_of, time};
use crate::weights::Stratum;
use crate::{Entry, Report, Series, Terms};

/// Any Monday's midnight.
const MONDAY: DateTime = jiff::civil::datetime(2001, 1, 1, 0, 0, 0, 0);
const MINUTES_A_WEEK: i64 = 7 * 24 * 60;

type Key = (Series, Vec<Option<String>>);
/// A plan, a schedule and a task.
type Task = (Option<Name>, Option<Name>, Name);

/// A line's labels and plans over time.
pub trait Line {
    /// Pairs a record with the labels, plan and zone in force at its time.
    fn entry<'a>(&'a self, record: &'a Record) -> Entry<'a>;

    /// When its labels or its plans next change.
    fn next_change(&self, after: Timestamp) -> Option<Timestamp>;

    /// Whether it has left the panel by a time, so that its slots then are in no report.
    fn has_left(&self, _time: Timestamp) -> bool {
        false
    }
}

/// Builds a report from each line's timeline, in any order.
pub struct Builder {
    terms: Terms,
    /// The stratum of each minute of the local week; `None` outside the window.
    strata: Vec<Option<Stratum>>,
    /// Whether groups or filters go by the local hour, day, week or month.
    uses_local_time: bool,
    figures: BTreeMap<Series, Arc<Figures>>,
    groups: BTreeMap<Key, Group>,
    lines: usize,
    line_figures: usize,
    /// The line that is being added.
    parts: BTreeMap<Key, Part>,
    trackers: BTreeMap<Task, OutageTracker>,
}

/// What a builder holds, which is what its memory goes by.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Size {
    /// The lines that have been added.
    pub lines: usize,
    /// Its sections.
    pub sections: usize,
    /// The figures of single lines, from which those of the sections are made.
    pub line_figures: usize,
    /// The different values of the line that is being added.
    pub values: usize,
}

impl Builder {
    /// A report with nothing in it yet.
    pub fn new(terms: Terms) -> Self {
        let stratum = |minute| {
            let clock = MONDAY + SignedDuration::from_mins(minute);
            let is_wanted = terms.window.as_ref().is_none_or(|window| window.contains(clock));
            is_wanted.then(|| Stratum {
                hour: clock.hour().unsigned_abs(),
                is_weekend: clock.day() > 5,
                is_peak: terms.peak.contains(clock),
            })
        };
        let mut keys = terms.by.iter().chain(terms.selection.label.iter().map(|label| &label.key));
        Self {
            strata: (0..MINUTES_A_WEEK).map(stratum).collect(),
            uses_local_time: keys
                .any(|key| matches!(key.as_str(), "hour" | "day" | "week" | "month")),
            figures: BTreeMap::new(),
            groups: BTreeMap::new(),
            lines: 0,
            line_figures: 0,
            parts: BTreeMap::new(),
            trackers: BTreeMap::new(),
            terms,
        }
    }

    /// Adds all of one line's slots.
    pub fn add(&mut self, timeline: Timeline, line: &impl Line) {
        self.add_stretch(timeline, line);
        self.end_line();
    }

    /// Adds the next of one line's slots. Labels and groups are resolved once for each run of
    /// similar slots.
    pub fn add_stretch(&mut self, mut timeline: Timeline, line: &impl Line) {
        // Sums must not depend on the order in which a store gave the slots.
        timeline.streams.sort_by(|a, b| task_of(&a.sources[0]).cmp(&task_of(&b.sources[0])));
        for mut stream in timeline.streams {
            let Record { plan, schedule, task, .. } = &stream.sources[0];
            let task = (plan.clone(), schedule.clone(), task.clone());
            let mut rest = &stream.slots[..];
            let mut tracker = self.trackers.remove(&task).unwrap_or_default();
            while let [(source, first), others @ ..] = rest {
                let record = &mut stream.sources[*source];
                record.slot = time(first.slot);
                record.planned = time(first.slot + first.facts.offset_seconds);
                let entry = line.entry(record);
                let end = self.end_of_run(&entry, line);
                let alike = others
                    .iter()
                    .take_while(|(other, brief)| other == source && time(brief.slot) < end);
                let run = rest.split_off(..=alike.count()).unwrap_or_default();
                if !line.has_left(entry.record.slot) {
                    self.add_run(&entry, run, &mut tracker);
                }
            }
            self.trackers.insert(task, tracker);
        }
    }

    /// Works out the figures of the line whose stretches have been added.
    pub fn end_line(&mut self) {
        self.lines += 1;
        self.trackers.clear();
        for (key, part) in std::mem::take(&mut self.parts) {
            let is_simulated = part.is_simulated;
            if let Some((group, columns)) = self.groups.get_mut(&key).zip(part.finish()) {
                self.line_figures += group.add(&columns, is_simulated);
            }
        }
    }

    /// How much it holds.
    pub fn size(&self) -> Size {
        Size {
            lines: self.lines,
            sections: self.groups.len(),
            line_figures: self.line_figures,
            values: self.parts.values().map(Part::values).sum(),
        }
    }

    /// The next time at which anything that filters or groups a slot changes.
    fn end_of_run(&self, entry: &Entry<'_>, line: &impl Line) -> Timestamp {
        if self.uses_local_time && entry.is_widely_spread() {
            return entry.record.slot;
        }
        let slot = entry.record.slot;
        let clock = entry.clock();
        let period = self.terms.selection.period(entry.zone);
        let into_hour = i64::from(clock.minute()) * 60 + i64::from(clock.second());
        let next_hour = self.uses_local_time.then(|| time(slot.as_second() + 3600 - into_hour));
        let changes = [
            line.next_change(slot),
            entry.zone.next_change(slot),
            next_hour,
            Some(period.start),
            Some(period.end),
        ];
        changes
            .into_iter()
            .flatten()
            .filter(|change| *change > slot)
            .min()
            .unwrap_or(Timestamp::MAX)
    }

    /// `entry` is that of the first slot.
    fn add_run(&mut self, entry: &Entry<'_>, run: &[(usize, Brief)], tracker: &mut OutageTracker) {
        let Self { terms, strata, figures, groups, parts, .. } = self;
        if !entry.is_in(&terms.selection)
            || terms
                .selection
                .plan
                .as_ref()
                .is_some_and(|plan| entry.record.plan.as_ref() != Some(plan))
        {
            return;
        }
        let slot = entry.record.slot;
        let is_widely_spread = entry.is_widely_spread();
        let since_monday = |instant| entry.zone.clock(instant).duration_since(MONDAY).as_secs();
        let to_local_week = since_monday(slot) - slot.as_second();
        let stratum = |brief: &Brief| {
            // A wide spread can cross a daylight saving change, and so pass the run's end.
            let second = match is_widely_spread {
                true => since_monday(time(brief.slot + brief.facts.offset_seconds)),
                false => brief.slot + to_local_week,
            };
            strata[second.div_euclid(60).rem_euclid(MINUTES_A_WEEK) as usize]
        };
        let mut slots = run.iter().map(|(_, brief)| brief).filter(|brief| stratum(brief).is_some());
        if let Some(first) = slots.next().filter(|_| !entry.record.superseded) {
            terms.cover([first, slots.next_back().unwrap_or(first)].map(|brief| time(brief.slot)));
        }
        for series in series_of(entry) {
            let setting = Setting::new(entry, &series);
            let figures = (figures.entry(series.clone()))
                .or_insert_with(|| Figures::of(&series, terms.profile).into());
            let key = (series, terms.by.iter().map(|key| entry.attribute(key.as_str())).collect());
            let group = groups.entry(key.clone()).or_insert_with(|| Group::new(figures.clone()));
            let wanted = run.iter().filter_map(|(_, brief)| Some((brief, stratum(brief)?)));
            if entry.record.superseded {
                group.coverage.superseded += wanted.count() as u64;
                continue;
            }
            let part = parts.entry(key).or_insert_with(|| Part::new(figures.clone()));
            part.is_simulated |= entry.label("simulated").is_some();
            for (brief, stratum) in wanted {
                group.coverage.add(brief, stratum.hour);
                part.add(setting.observe(brief, stratum, tracker));
            }
        }
    }

    /// Merges a builder with the same terms and other lines.
    pub fn merge(mut self, mut other: Self) -> Self {
        self.take_lines(&mut other);
        self
    }

    /// The same, but leaves the other builder empty, for more lines.
    pub fn take_lines(&mut self, other: &mut Self) {
        if let Some(slots) = other.terms.covered.take() {
            self.terms.cover(slots);
        }
        self.lines += std::mem::take(&mut other.lines);
        self.line_figures += std::mem::take(&mut other.line_figures);
        for (key, group) in std::mem::take(&mut other.groups) {
            match self.groups.entry(key) {
                Occupied(own) => own.into_mut().merge(group),
                Vacant(place) => drop(place.insert(group)),
            }
        }
    }

    /// The report.
    pub fn finish(self) -> Report {
        let Self { terms, groups, .. } = self;
        let sections = groups
            .into_iter()
            .map(|((series, values), group)| group.into_section(series, values, &terms));
        Report { sections: sections.filter(|section| section.lines > 0).collect(), terms }
    }
}
