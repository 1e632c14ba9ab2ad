//! Builds a report in one pass over the fleet, with a stretch of one line's slots in memory at a time.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};
use std::sync::Arc;

use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::Record;

use crate::brief::Brief;
use crate::figures::{Companion, Figures};
use crate::group::{ByHours, Group};
use crate::observation::{Setting, series_of};
use crate::outages::OutageTracker;
use crate::part::Part;
use crate::timeline::{Timeline, task_of, time};
use crate::week::{MONDAY, Week};
use crate::{Entry, Report, Series, Terms};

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
    week: Week,
    /// The same, without the window.
    whole_week: Week,
    has_verdicts: bool,
    /// Whether groups or filters go by the local hour or date.
    uses_local_time: bool,
    figures: BTreeMap<Series, Arc<Figures>>,
    groups: BTreeMap<Key, Group>,
    lines: usize,
    line_figures: usize,
    lines_without_weight: u32,
    /// The line that is being added.
    lacks_weight: bool,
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
        let is_local_time = |key| matches!(key, "hour" | "day" | "week" | "month" | "quarter");
        let uses_local_time = terms.keys().any(is_local_time);
        Self {
            week: Week::new(terms.window.as_ref(), &terms.peak),
            whole_week: Week::new(None, &terms.peak),
            has_verdicts: terms.has_verdicts(),
            uses_local_time,
            lines_without_weight: 0,
            lacks_weight: false,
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
        self.lines_without_weight += u32::from(std::mem::take(&mut self.lacks_weight));
        for (key, part) in std::mem::take(&mut self.parts) {
            let part = part.finish(&self.week, &self.whole_week);
            if let Some((group, part)) = self.groups.get_mut(&key).zip(part) {
                self.line_figures += group.add(&part);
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
        let Self { terms, week, has_verdicts, lacks_weight, figures, groups, parts, .. } = self;
        if !entry.is_in(&terms.selection)
            || terms
                .selection
                .plan
                .as_ref()
                .is_some_and(|plan| entry.record.plan.as_ref() != Some(plan))
        {
            return;
        }
        let weight = terms.weight.as_ref().map_or(Some(1.0), |key| entry.weight(key.as_str()));
        let Some(weight) = weight else {
            *lacks_weight = true;
            return;
        };
        let slot = entry.record.slot;
        let is_widely_spread = entry.is_widely_spread();
        let since_monday = |instant| entry.zone.clock(instant).duration_since(MONDAY).as_secs();
        let to_local_week = since_monday(slot) - slot.as_second();
        // A wide spread can cross a daylight saving change, and so pass the run's end.
        let local = |second: i64| match is_widely_spread {
            true => since_monday(time(second)),
            false => second + to_local_week,
        };
        let local_slot = |brief: &Brief| {
            local(brief.slot + if is_widely_spread { brief.facts.offset_seconds } else { 0 })
        };
        // A filing knows nothing of slots: it has the time at which each test started.
        let local_start = |brief: &Brief| local(brief.slot + brief.facts.delay_ms.div_euclid(1000));
        let has_filed_groups = terms.has_filed_groups();
        let value = |key: &Name| match key.as_str() {
            "region" if has_filed_groups => {
                entry.attribute("state").or_else(|| entry.attribute("region"))
            }
            "tier" if has_filed_groups => entry.required_tier().or_else(|| entry.attribute("tier")),
            key => entry.attribute(key),
        };
        let mut slots =
            run.iter().map(|(_, brief)| brief).filter(|brief| week.is_in_window(local_slot(brief)));
        if let Some(first) = slots.next().filter(|_| !entry.record.superseded) {
            terms.cover([first, slots.next_back().unwrap_or(first)].map(|brief| time(brief.slot)));
        }
        for series in series_of(entry) {
            let setting = Setting::new(entry, &series);
            let figures = (figures.entry(series.clone()))
                .or_insert_with(|| Figures::of(&series, terms.profile).into());
            let key = (series, terms.by.iter().map(value).collect());
            let group = groups.entry(key.clone()).or_insert_with(|| Group::new(figures.clone()));
            let slots = run.iter().map(|(_, brief)| (brief, local_slot(brief)));
            if entry.record.superseded {
                let wanted = slots.filter(|(_, second)| week.is_in_window(*second));
                group.coverage.superseded += wanted.count() as u64;
                continue;
            }
            let part = parts.entry(key).or_insert_with(|| Part::new(figures.clone()));
            part.is_simulated |= entry.label("simulated").is_some();
            for (brief, second) in slots {
                let stratum = week.stratum(second);
                if week.is_in_window(second) {
                    group.coverage.add(brief, stratum.hour);
                    part.add(setting.observe(brief, stratum, tracker), second, weight);
                } else if figures.around_the_clock.is_some() {
                    let slot = setting.observe(brief, stratum, tracker);
                    part.add_around_the_clock(&slot, second, weight);
                }
                let is_filed = *has_verdicts && week.is_in_window(local_start(brief));
                if let Some(row) = is_filed.then(|| setting.filed(brief)).flatten() {
                    group.filing.add(row, terms.profile);
                }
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
        self.lines_without_weight += std::mem::take(&mut other.lines_without_weight);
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
        let Self { terms, groups, has_verdicts, lines_without_weight, .. } = self;
        // Tests that send no probes have beside them the loss that their plan's probes found. Two
        // latency tasks may go to different peers, so then neither speaks for the line.
        let mut losses = BTreeMap::new();
        let probes = groups.iter().filter(|((series, _), _)| series.method == Method::Latency);
        for ((series, values), group) in probes {
            (losses.entry((series.plan.clone(), values.clone())))
                .and_modify(|loss| *loss = ByHours::default())
                .or_insert_with(|| group.companion(Companion::Loss));
        }
        let sections = groups.into_iter().map(|((series, values), group)| {
            let loss = match series.method {
                Method::Latency => group.companion(Companion::Loss),
                _ => {
                    losses.get(&(series.plan.clone(), values.clone())).copied().unwrap_or_default()
                }
            };
            group.into_section((series, values), loss, &terms, has_verdicts)
        });
        let sections = sections.filter(|section| section.lines > 0).collect();
        Report { terms, sections, lines_without_weight }
    }
}
