//! What to do next, as a pure function of the assignments, their cursors and the time.
//!
//! Each schedule is a track that moves through its slots in order. A slot is left only by being
//! given a record, and a track never moves back, so each slot gets exactly one.

mod track;

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::plan::Event;
use linegauge_schemas::record::{Reason, Record};

use track::Tries;
pub(crate) use track::{GRACE, Obstacle, Track};

/// A recorded slot this far in the future shows that the clock was wrong.
pub(crate) const AHEAD: SignedDuration = SignedDuration::from_secs(10);

/// Slots older than this get no record, and stay `unreported`. Without a bound, a clock step of
/// years would fill the store.
const MAX_BACKFILL: SignedDuration = SignedDuration::from_hours(92 * 24);

/// One schedule of one stored assignment.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TrackId {
    pub(crate) assignment: i64,
    pub(crate) schedule: Name,
}

/// The position up to which a track's slots have records.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) track: TrackId,
    pub(crate) slot: Timestamp,
    pub(crate) tasks_done: usize,
}

#[derive(Debug)]
pub(crate) struct Scheduler {
    identity: Identity,
    tracks: BTreeMap<TrackId, Track>,
}

impl Scheduler {
    pub(crate) fn new(identity: Identity) -> Self {
        Self { identity, tracks: BTreeMap::new() }
    }

    /// Adds an assignment, or updates one that has ended. Slots that are new to the scheduler and
    /// already past are missed, with the reason `absence`.
    pub(crate) fn assign(
        &mut self,
        id: i64,
        assignment: &Assignment,
        cursors: &[Cursor],
        now: Timestamp,
        absence: &Reason,
    ) {
        for (name, schedule) in &assignment.plan.schedules {
            let id = TrackId { assignment: id, schedule: name.clone() };
            if let Some(mut track) = self.tracks.remove(&id) {
                track.assignment = assignment.clone();
                if track.is_taken || !track.is_withdrawn() {
                    self.tracks.insert(id, track);
                }
                continue;
            }
            let cursor = cursors.iter().find(|cursor| cursor.track == id);
            let unfinished = cursor.filter(|cursor| cursor.tasks_done < schedule.run.len());
            let round = if schedule.when.is_some() {
                unfinished.and_then(|cursor| {
                    assignment.round_for_event(&self.identity, name, cursor.slot)
                })
            } else {
                let skip = SignedDuration::from_secs(unfinished.is_none().into());
                let from = cursor.map_or(assignment.since, |cursor| cursor.slot + skip);
                assignment.next_round(&self.identity, name, from.max(now - MAX_BACKFILL))
            };
            if let Some(round) = round {
                let mut track = Track::new(assignment, name, round, (now, absence.clone()));
                track.tasks_done = unfinished
                    .filter(|cursor| cursor.slot == round.slot)
                    .map_or(0, |cursor| cursor.tasks_done);
                self.tracks.insert(id, track);
            }
        }
    }

    /// Starts a round for each schedule that waits for this event, unless its previous round is
    /// still in progress. The caller must store the cursors, so that a crash cannot lose the slots.
    pub(crate) fn fire(
        &mut self,
        id: i64,
        assignment: &Assignment,
        event: Event,
        now: Timestamp,
    ) -> Vec<Cursor> {
        let slot = Timestamp::from_second(now.max(assignment.since).as_second()).unwrap_or(now);
        let waiting =
            assignment.plan.schedules.iter().filter(|(_, schedule)| schedule.when == Some(event));
        let fire = |(name, _): (&Name, _)| {
            let track = TrackId { assignment: id, schedule: name.clone() };
            let round = assignment
                .round_for_event(&self.identity, name, slot)
                .filter(|_| !self.tracks.contains_key(&track))?;
            self.tracks.insert(
                track.clone(),
                Track::new(assignment, name, round, (now, Reason::AgentDown)),
            );
            Some(Cursor { track, slot, tasks_done: 0 })
        };
        waiting.filter_map(fire).collect()
    }

    /// Whether an assignment has slots left.
    pub(crate) fn is_working_on(&self, assignment: i64) -> bool {
        self.tracks.keys().any(|id| id.assignment == assignment)
    }

    /// Notes that the agent could not run until `now`, as after a suspend.
    pub(crate) fn was_away(&mut self, now: Timestamp, reason: &Reason) {
        for track in self.tracks.values_mut() {
            track.present = (now, reason.clone());
        }
    }

    /// Settles a slot that is not going to be run. Store its record together with the cursor.
    pub(crate) fn take_passed(&mut self, now: Timestamp) -> Option<(Record, Cursor)> {
        let (id, (outcome, obstacle)) = self
            .tracks
            .iter()
            .filter(|(_, track)| !track.is_taken)
            .find_map(|(id, track)| track.ending(now).map(|ending| (id.clone(), ending)))?;
        let mut record = self.tracks[&id].record(&self.identity, outcome, obstacle.reason);
        record.detail = obstacle.detail;
        Some((record, self.settle(&id)))
    }

    /// Takes a track whose slot is due. Call it once `take_passed` returns `None`, and give the
    /// track back with `settle`, `defer` or `release`. The slot that has waited longest goes first,
    /// so that a frequent schedule cannot starve a rare one.
    pub(crate) fn take_due(&mut self, now: Timestamp) -> Option<TrackId> {
        let due = self.free_tracks().filter(|(_, track)| track.due() <= now);
        let id = due.min_by_key(|(_, track)| (track.due(), track.round.deadline))?.0.clone();
        self.track(&id).is_taken = true;
        Some(id)
    }

    /// When there will next be something to take, unless an attempt ends first.
    pub(crate) fn wake_at(&self) -> Option<Timestamp> {
        self.free_tracks().map(|(_, track)| track.due()).min()
    }

    /// The tracks that need not wait for a running test.
    fn free_tracks(&self) -> impl Iterator<Item = (&TrackId, &Track)> {
        let taken = self.tracks.values().filter(|track| track.is_taken);
        let running: Vec<_> = taken.map(|track| track.task().sharing()).collect();
        self.tracks.iter().filter(move |(_, track)| {
            !track.is_taken && !running.iter().any(|other| other.excludes(track.task().sharing()))
        })
    }

    /// Gives a track back unchanged.
    pub(crate) fn release(&mut self, id: &TrackId) {
        self.track(id).is_taken = false;
        self.tracks.retain(|_, track| track.is_taken || !track.is_withdrawn());
    }

    pub(crate) fn track(&mut self, id: &TrackId) -> &mut Track {
        self.tracks.get_mut(id).expect("a track lasts until its last slot is settled")
    }

    /// Moves a track past its current slot.
    pub(crate) fn settle(&mut self, id: &TrackId) -> Cursor {
        let mut track =
            self.tracks.remove(id).expect("a track lasts until its last slot is settled");
        track.tries = Tries::default();
        track.is_taken = false;
        track.tasks_done += 1;
        let cursor =
            Cursor { track: id.clone(), slot: track.round.slot, tasks_done: track.tasks_done };
        if track.is_withdrawn() {
            return cursor;
        }
        if track.tasks_done < track.schedule().run.len() {
            self.tracks.insert(id.clone(), track);
        } else if let Some(round) =
            track.assignment.round_after(&self.identity, &track.name, &track.round)
        {
            self.tracks.insert(id.clone(), Track { round, tasks_done: 0, ..track });
        }
        cursor
    }

    /// Schedules a retry if there is time for one. If not, `take_passed` records the skip.
    pub(crate) fn defer(&mut self, id: &TrackId, obstacle: Obstacle, now: Timestamp) {
        if let Some(track) = self.tracks.get_mut(id) {
            let detail = obstacle.detail.as_deref().unwrap_or("no more is known");
            log::debug!("{} cannot start: {} ({detail})", track.task_name(), obstacle.reason);
            track.defer(&self.identity, obstacle, now);
        }
        self.release(id);
    }
}
