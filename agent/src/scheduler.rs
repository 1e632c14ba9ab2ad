//! What to do next, as a pure function of the assignments, their cursors and the time.
//!
//! Each schedule is a track that moves through its slots in order. A slot is left only by being
//! given a record, and a track never moves back, so each slot gets exactly one.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Identity, Round, Slot};
use linegauge_schemas::plan::{Schedule, Task};
use linegauge_schemas::record::{CrossTraffic, Outcome, Reason, Record};

/// Coming this late to a slot still counts as being there for it.
pub(crate) const GRACE: SignedDuration = SignedDuration::from_secs(5);

/// A full peer is tried again even if the plan asks for no retries.
const BUSY_PEER_WAIT: SignedDuration = SignedDuration::from_secs(5);
const BUSY_PEER_ATTEMPTS: u32 = 2;

/// One schedule of one stored assignment.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TrackId {
    pub(crate) assignment: i64,
    pub(crate) schedule: Name,
}

/// How far a track is accounted for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) track: TrackId,
    pub(crate) slot: Timestamp,
    pub(crate) tasks_done: usize,
}

/// Why an attempt did not start its test.
#[derive(Debug, Clone)]
pub(crate) struct Obstacle {
    pub(crate) reason: Reason,
    pub(crate) detail: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Scheduler {
    identity: Identity,
    tracks: BTreeMap<TrackId, Track>,
}

#[derive(Debug)]
pub(crate) struct Track {
    pub(crate) assignment: Assignment,
    name: Name,
    pub(crate) round: Round,
    tasks_done: usize,
    /// Since when the agent has been there to run this track, and why it was not before.
    present: (Timestamp, Reason),
    pub(crate) tries: Tries,
    /// An attempt at its slot is under way, and nothing else may move it.
    is_taken: bool,
}

/// What the attempts at the current slot have met.
#[derive(Debug, Default)]
pub(crate) struct Tries {
    pub(crate) count: u32,
    pub(crate) cross_traffic: Option<CrossTraffic>,
    obstacle: Option<Obstacle>,
    /// When to try again; `None` after an obstacle means never.
    next: Option<Timestamp>,
}

impl Scheduler {
    pub(crate) fn new(identity: Identity) -> Self {
        Self { identity, tracks: BTreeMap::new() }
    }

    /// Takes on an assignment, or learns that one has ended. Slots that are new to the scheduler
    /// and already past are missed, for the reason `absence`.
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
            let (from, tasks_done) = match cursors.iter().find(|cursor| cursor.track == id) {
                Some(cursor) if cursor.tasks_done < schedule.run.len() => {
                    (cursor.slot, cursor.tasks_done)
                }
                Some(cursor) => (cursor.slot + SignedDuration::from_secs(1), 0),
                None => (assignment.since, 0),
            };
            if let Some(round) = assignment.next_round(&self.identity, name, from) {
                let tasks_done = if round.slot == from { tasks_done } else { 0 };
                let present = (now, absence.clone());
                self.tracks.insert(
                    id,
                    Track {
                        assignment: assignment.clone(),
                        name: name.clone(),
                        round,
                        tasks_done,
                        present,
                        tries: Tries::default(),
                        is_taken: false,
                    },
                );
            }
        }
    }

    /// Whether an assignment has slots left.
    pub(crate) fn is_working_on(&self, assignment: i64) -> bool {
        self.tracks.keys().any(|id| id.assignment == assignment)
    }

    /// Notes that time has passed in which the agent could not act.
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
        let mut record = self.record(&id, outcome, Some(obstacle.reason));
        record.detail = obstacle.detail;
        Some((record, self.settle(&id)))
    }

    /// Takes a track whose slot is to be tried, once `take_passed` has nothing left. Give it
    /// back with `settle`, `put_off` or `release`. Of slots that could start, the one that has
    /// waited longest goes first, so that a frequent schedule cannot starve a rare one.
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

    /// Tests that load the line wait for each other. Probes wait for nothing.
    fn free_tracks(&self) -> impl Iterator<Item = (&TrackId, &Track)> {
        let loads = |track: &Track| track.task().loads_the_line();
        let is_loaded = self.tracks.values().any(|track| track.is_taken && loads(track));
        self.tracks.iter().filter(move |(_, track)| !(track.is_taken || is_loaded && loads(track)))
    }

    /// Gives a track back as it is.
    pub(crate) fn release(&mut self, id: &TrackId) {
        self.track(id).is_taken = false;
        self.tracks.retain(|_, track| track.is_taken || !track.is_withdrawn());
    }

    pub(crate) fn track(&mut self, id: &TrackId) -> &mut Track {
        self.tracks.get_mut(id).expect("a track lasts until its last slot is settled")
    }

    /// The record of a track's current slot, with what its attempts have met.
    pub(crate) fn record(&self, id: &TrackId, outcome: Outcome, reason: Option<Reason>) -> Record {
        let track = &self.tracks[id];
        let slot = Slot { schedule: &track.name, task: track.task_name(), round: track.round };
        let mut record = track.assignment.record(&self.identity.name, &slot, outcome, reason);
        record.attempts = track.tries.count;
        record.cross_traffic = track.tries.cross_traffic.clone();
        record.agent_version = Some(crate::VERSION.to_owned());
        record
    }

    /// Moves a track past its current slot.
    pub(crate) fn settle(&mut self, id: &TrackId) -> Cursor {
        let mut track =
            self.tracks.remove(id).expect("a track lasts until its last slot is settled");
        (track.tries, track.is_taken) = (Tries::default(), false);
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

    /// Arranges another attempt if there is time for one. If not, `take_passed` records the skip.
    pub(crate) fn put_off(&mut self, id: &TrackId, obstacle: Obstacle, now: Timestamp) {
        let track = &self.tracks[id];
        let following = track.assignment.round_after(&self.identity, &track.name, &track.round);
        let limit = following
            .map_or(track.round.deadline, |following| following.planned.min(track.round.deadline));
        let next = match obstacle.reason {
            Reason::Budget => None,
            Reason::PeerBusy if track.tries.count < BUSY_PEER_ATTEMPTS => {
                track.retry_after(now).or(Some(now + BUSY_PEER_WAIT))
            }
            _ => track.retry_after(now),
        };
        let tries = &mut self.track(id).tries;
        tries.next = next.filter(|next| *next < limit);
        tries.obstacle = Some(obstacle);
        self.release(id);
    }
}

impl Track {
    pub(crate) fn schedule(&self) -> &Schedule {
        &self.assignment.plan.schedules[&self.name]
    }

    pub(crate) fn task(&self) -> &Task {
        &self.assignment.plan.tasks[self.task_name()]
    }

    /// Whether its plan had ended by its slot.
    pub(crate) fn is_withdrawn(&self) -> bool {
        self.assignment.until.is_some_and(|until| self.round.slot >= until)
    }

    fn task_name(&self) -> &Name {
        &self.schedule().run[self.tasks_done]
    }

    /// The time from the planned start to the deadline.
    pub(crate) fn length(&self) -> Duration {
        self.round.deadline.duration_since(self.round.planned).unsigned_abs()
    }

    fn due(&self) -> Timestamp {
        self.tries.next.unwrap_or(self.round.planned)
    }

    /// Retries keep to a beat that starts at the planned time.
    fn retry_after(&self, now: Timestamp) -> Option<Timestamp> {
        let retry = self.schedule().require.retry?;
        let elapsed =
            now.duration_since(self.round.planned).max(SignedDuration::ZERO).unsigned_abs();
        let beats = u32::try_from(elapsed.as_nanos() / retry.every.get().as_nanos() + 1).ok()?;
        let wait = Some(retry.every.get() * beats).filter(|wait| *wait <= retry.limit.get())?;
        self.round.planned.checked_add(wait).ok()
    }

    /// How the current slot ends, if it is not going to be tried (again).
    fn ending(&self, now: Timestamp) -> Option<(Outcome, Obstacle)> {
        let Round { planned, deadline, ends_with_window, .. } = self.round;
        let (present_since, absence) = &self.present;
        let retries =
            self.schedule().require.retry.map_or(Duration::ZERO, |retry| retry.limit.get());
        let last_start = (self.due() + GRACE).max(planned + retries);
        let was_absent = *present_since > last_start || *present_since >= deadline;

        let plain = |reason| Obstacle { reason, detail: None };
        match &self.tries.obstacle {
            Some(obstacle) if self.tries.next.is_none() || was_absent || now >= deadline => {
                Some((Outcome::Skipped, obstacle.clone()))
            }
            Some(_) => None,
            None if now < planned => None,
            None if was_absent => Some((Outcome::Missed, plain(absence.clone()))),
            None if !self.task().is_supported() || self.schedule().unreadable => {
                Some((Outcome::Skipped, plain(Reason::Unsupported)))
            }
            None if now < deadline => None,
            None if ends_with_window => Some((Outcome::Skipped, plain(Reason::WindowClosed))),
            None => Some((Outcome::Skipped, plain(Reason::Overlap))),
        }
    }
}
