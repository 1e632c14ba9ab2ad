//! One line's scheduled slots over a period, both reported and unreported.

use std::collections::hash_map::{Entry, HashMap};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::{Outcome, Reason, Record};

use crate::brief::{Brief, Facts, unpack_source};

/// A line's slots, by task.
#[derive(Debug, Default)]
pub struct Timeline {
    pub(crate) streams: Vec<Stream>,
}

/// Whether a record counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It is of a slot that the agent owed.
    Owed,
    /// It would have been, had its revision not been replaced by then.
    Superseded,
    /// No plan asked the agent for it, and this is why.
    NotOwed(&'static str),
}

/// The slots of one task of one schedule.
#[derive(Debug, Default)]
pub(crate) struct Stream {
    /// A bare record for each revision of the task.
    pub(crate) sources: Vec<Record>,
    /// In order of time, each with the position of its source.
    pub(crate) slots: Vec<(usize, Brief)>,
}

impl Timeline {
    /// Decodes the briefs that [`pack`](crate::pack) gave, concatenated in any order.
    pub fn unpack(agent: &Name, mut bytes: &[u8]) -> Result<Self> {
        let mut timeline = Self::default();
        let mut places = HashMap::new();
        let mut streams = HashMap::new();
        while !bytes.is_empty() {
            let (brief, packed) = Brief::take(&mut bytes)?;
            let (stream, source) = match places.entry(packed) {
                Entry::Occupied(place) => *place.get(),
                Entry::Vacant(place) => {
                    let source = unpack_source(agent, packed)?;
                    let task = (source.plan.clone(), source.schedule.clone(), source.task.clone());
                    let stream = *streams.entry(task).or_insert_with(|| {
                        timeline.streams.push(Stream::default());
                        timeline.streams.len() - 1
                    });
                    let sources = &mut timeline.streams[stream].sources;
                    sources.push(source);
                    *place.insert((stream, sources.len() - 1))
                }
            };
            timeline.streams[stream].slots.push((source, brief));
        }
        timeline.streams.iter_mut().for_each(Stream::sort);
        Ok(timeline)
    }

    /// Drops the records that were not owed, and sets the superseded ones apart. `judge` is given a
    /// bare record of each revision of each task, which it may complete, and returns what tells the
    /// standing of each of its slots.
    pub fn sift<J: FnMut(i64) -> Standing>(&mut self, mut judge: impl FnMut(&mut Record) -> J) {
        for Stream { sources, slots } in &mut self.streams {
            let mut judges: Vec<_> =
                sources.iter_mut().map(|source| (judge(source), None)).collect();
            slots.retain_mut(|(source, brief)| {
                let (judge, superseded) = &mut judges[*source];
                let standing = judge(brief.slot);
                if standing == Standing::Superseded {
                    *source = *superseded.get_or_insert_with(|| {
                        let mut apart = sources[*source].clone();
                        apart.superseded = true;
                        sources.push(apart);
                        sources.len() - 1
                    });
                }
                !matches!(standing, Standing::NotOwed(_))
            });
        }
        self.streams.retain(|stream| !stream.slots.is_empty());
    }

    /// Adds an `unreported` slot for each of these rising times, in seconds since the Unix epoch,
    /// that has no record. `source` is a record of the task that was owed, and `offset` gives how
    /// many seconds after a slot it was planned. A slot whose record is superseded is `plan-late`.
    pub fn owe(&mut self, source: Record, slots: &[i64], offset: impl Fn(i64) -> i64) {
        let Some(first) = slots.first() else { return };
        let (stream, source) = self.place(source);
        let stream = &mut self.streams[stream];
        let earlier = stream.slots.partition_point(|(_, brief)| brief.slot < *first);
        let mut arrived = stream.slots[earlier..].iter().peekable();
        let stand_in = |slot: &i64| {
            while arrived.next_if(|(_, brief)| brief.slot < *slot).is_some() {}
            let (outcome, reason) = match arrived.peek().filter(|(_, brief)| brief.slot == *slot) {
                None => (Outcome::Unreported, None),
                Some((source, _)) if stream.sources[*source].superseded => {
                    (Outcome::Missed, Some(Reason::PlanLate))
                }
                Some(_) => return None,
            };
            let facts = Facts { offset_seconds: offset(*slot), ..Facts::default() };
            Some((source, Brief { slot: *slot, outcome, reason, facts }))
        };
        let absent: Vec<_> = slots.iter().filter_map(stand_in).collect();
        stream.slots.extend(absent);
        stream.sort();
    }

    /// Each task as a bare record of its last slot, with the times and outcomes of all its slots.
    pub fn tasks(
        &self,
    ) -> impl Iterator<Item = (Record, impl Iterator<Item = (Timestamp, Outcome)>)> {
        self.streams.iter().filter_map(|stream| {
            let owed =
                stream.slots.iter().filter(|(source, _)| !stream.sources[*source].superseded);
            let (source, last) = owed.clone().next_back()?;
            let mut task = stream.sources[*source].clone();
            task.slot = time(last.slot);
            Some((task, owed.map(|(_, brief)| (time(brief.slot), brief.outcome))))
        })
    }

    /// The index of a source's stream and its index in that stream. Either is added if missing.
    fn place(&mut self, source: Record) -> (usize, usize) {
        let found =
            self.streams.iter().position(|stream| task_of(&stream.sources[0]) == task_of(&source));
        let Some(index) = found else {
            self.streams.push(Stream { sources: vec![source], slots: Vec::new() });
            return (self.streams.len() - 1, 0);
        };
        let sources = &mut self.streams[index].sources;
        let is_alike = |each: &Record| {
            !each.superseded
                && (each.revision, &each.method, each.direction, &each.result)
                    == (source.revision, &source.method, source.direction, &source.result)
        };
        let position = sources.iter().position(is_alike).unwrap_or_else(|| {
            sources.push(source);
            sources.len() - 1
        });
        (index, position)
    }
}

impl Stream {
    fn sort(&mut self) {
        self.slots.sort_by_key(|(_, brief)| brief.slot);
    }
}

pub(crate) fn task_of(record: &Record) -> (&Option<Name>, &Option<Name>, &Name) {
    (&record.plan, &record.schedule, &record.task)
}

pub(crate) fn time(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap_or(Timestamp::MAX)
}
