//! Knowing the time on a gateway that has no battery clock.
//!
//! Uptime never steps, so knowing the time comes down to knowing when the machine booted. That
//! is learned from the controller or from NTP. The system's clock is never set.

mod doubt;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::record::{ClockSource, Record};
use serde::{Deserialize, Serialize};

pub(crate) use doubt::Doubt;

use crate::gateway::Gateway;

/// A system clock that is this close to the known time is used as it is.
const TOLERANCE: SignedDuration = SignedDuration::from_secs(2);

/// For this long the controller's word counts above NTP's. Uptime drifts by seconds a day.
const FRESH: Duration = Duration::from_hours(24);

/// Slots that are delivered ahead of their time cannot be taken back. So a controller whose time
/// leaps this far ahead of all else is believed only once it has kept to that for a while.
const LEAP: SignedDuration = SignedDuration::from_secs(60);
const LEAP_PATIENCE: Duration = Duration::from_hours(1);

/// For how long after a boot an agent that runs alone expects NTP, if it has had that before.
const NTP_PATIENCE: Duration = Duration::from_hours(1);

/// A system clock that is further than this past the latest known time is not believed.
const LONGEST_GAP: SignedDuration = SignedDuration::from_hours(35 * 24);

#[derive(Debug, Default)]
pub(crate) struct Clock {
    anchor: Cell<Option<Anchor>>,
    /// The uptime since which the controller's time has been ahead of the anchor's.
    disputed_since: Cell<Option<Duration>>,
    /// Until this uptime it can expect to learn the time.
    expects_until: Duration,
    /// The machine cannot have booted before this, by what is in the store.
    earliest_boot: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy)]
struct Anchor {
    booted: Timestamp,
    by: Witness,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Witness {
    /// At this uptime.
    Controller(Duration),
    Ntp,
    /// The controller answers without telling the time, so there is nothing to wait for.
    Nobody,
}

/// The controller's time as it is stored, for the agent's next start.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Heard {
    pub(crate) at: Timestamp,
    /// The boot's id and its time, if the controller told the time.
    pub(crate) boot: Option<(String, Timestamp)>,
    /// The uptime, in seconds, since which the controller has disputed that time.
    disputed_since: Option<u64>,
}

/// The agent's best idea of the time.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub(crate) now: Timestamp,
    /// It changes only when the time steps.
    pub(crate) booted: Timestamp,
    /// How far the system's clock is ahead of `now`.
    pub(crate) error: SignedDuration,
    pub(crate) source: ClockSource,
    /// It has been checked.
    pub(crate) is_sure: bool,
    /// It has not, and will be.
    pub(crate) is_in_doubt: bool,
    /// It may yet be corrected, so records are held. That outlasts the doubt where a controller
    /// disputed the time and then fell silent, unless NTP bears the time out.
    pub(crate) is_provisional: bool,
}

impl Clock {
    pub(crate) fn of_loner(has_had_ntp: bool) -> Self {
        Self {
            expects_until: if has_had_ntp { NTP_PATIENCE } else { Duration::ZERO },
            ..Self::default()
        }
    }

    /// The clock of an agent that has a controller. `latest` is a time that has passed.
    pub(crate) fn of_member(
        gateway: &impl Gateway,
        heard: Option<&Heard>,
        latest: Option<Timestamp>,
    ) -> Self {
        let this_boot = heard.and_then(|heard| {
            let (_, booted) =
                heard.boot.as_ref().filter(|(id, _)| Some(id) == gateway.boot_id().as_ref())?;
            Some(Anchor {
                booted: *booted,
                by: Witness::Controller(heard.at.duration_since(*booted).unsigned_abs()),
            })
        });
        let disputed_since = this_boot.and(heard).and_then(|heard| heard.disputed_since);
        Self {
            anchor: Cell::new(this_boot),
            disputed_since: Cell::new(disputed_since.map(Duration::from_secs)),
            expects_until: Duration::MAX,
            earliest_boot: latest.map(|latest| latest - gateway.uptime()),
        }
    }

    pub(crate) fn read(&self, gateway: &impl Gateway) -> Reading {
        let (own, uptime) = system_boot(gateway);
        let is_fresh = |anchor: Anchor| matches!(anchor.by, Witness::Controller(at) if uptime.saturating_sub(at) < FRESH);
        // A step ends the synchronisation, so one that came between the readings is not trusted.
        let has_ntp = || gateway.is_synchronised() && is_near(own, system_boot(gateway).0);
        if !self.anchor.get().is_some_and(is_fresh) && has_ntp() {
            self.anchor.set(Some(Anchor { booted: own, by: Witness::Ntp }));
        }
        let anchor = self.anchor.get();
        let dispute = self.disputed_since.get();
        let is_patient = dispute.is_some_and(|since| uptime.saturating_sub(since) < LEAP_PATIENCE);
        let is_borne_out = || anchor.is_some_and(|anchor| is_near(anchor.booted, own)) && has_ntp();
        let is_disputed = is_patient || dispute.is_some() && !is_borne_out();
        let is_awaited = anchor.is_none() && uptime < self.expects_until;
        let is_absurd = |earliest: &Timestamp| {
            !(SignedDuration::ZERO..LONGEST_GAP).contains(&own.duration_since(*earliest))
        };
        let known = anchor.map(|anchor| anchor.booted).or(self.earliest_boot.filter(is_absurd));
        let booted = known.filter(|known| !is_near(*known, own)).unwrap_or(own);
        Reading {
            now: booted + uptime,
            booted,
            error: own.duration_since(booted),
            source: match anchor.filter(|_| !is_disputed).map(|anchor| anchor.by) {
                Some(Witness::Controller(_)) => ClockSource::Controller,
                Some(Witness::Ntp) => ClockSource::Ntp,
                Some(Witness::Nobody) | None => ClockSource::Unverified,
            },
            is_sure: anchor.is_some() && !is_disputed,
            is_in_doubt: is_awaited || is_patient,
            is_provisional: is_awaited || is_disputed,
        }
    }

    /// Takes the time that the controller gave at some moment of a call, which began at the
    /// uptime `asked` and has just ended. Of the times that fit, it keeps the least surprising.
    pub(crate) fn learn(
        &self,
        gateway: &impl Gateway,
        told: Option<Timestamp>,
        asked: Duration,
    ) -> Heard {
        let (own, uptime) = system_boot(gateway);
        let possible = told
            .and_then(|told| Some(told.checked_sub(uptime).ok()?..=told.checked_sub(asked).ok()?));
        let disputed_since = self.disputed_since.take().unwrap_or(uptime);
        let Some((earliest, latest)) = possible.map(RangeInclusive::into_inner) else {
            self.anchor.set(Some(Anchor { booted: own, by: Witness::Nobody }));
            return Heard { at: own + uptime, boot: None, disputed_since: None };
        };
        let own_error = own.duration_since(own.clamp(earliest, latest)).abs();
        // A system clock that has leapt too, as after a virtual machine's pause, bears it out.
        let is_disputed = |anchor: &Anchor| {
            anchor.by != Witness::Nobody
                && earliest.duration_since(anchor.booted) > LEAP
                && own_error > LEAP
                && uptime.saturating_sub(disputed_since) < LEAP_PATIENCE
        };
        let heard = |booted| Heard {
            at: booted + uptime,
            boot: gateway.boot_id().map(|id| (id, booted)),
            disputed_since: self.disputed_since.get().map(|since| since.as_secs()),
        };
        let expected = match self.anchor.get() {
            Some(anchor) if is_disputed(&anchor) => {
                self.disputed_since.set(Some(disputed_since));
                return heard(anchor.booted);
            }
            Some(anchor) => anchor.booted,
            None if own_error <= TOLERANCE => own,
            None => earliest + (uptime - asked) / 2,
        };
        let booted = expected.clamp(earliest, latest);
        self.anchor.set(Some(Anchor { booted, by: Witness::Controller(uptime) }));
        heard(booted)
    }
}

impl Heard {
    /// Whether storing `newer` in its place would tell the next start little, for a write to flash.
    pub(crate) fn is_as_good_as(&self, newer: &Self) -> bool {
        self.agrees_with(newer)
            && newer.at.duration_since(self.at).abs() < SignedDuration::from_hours(1)
    }

    /// Whether both tell of the same boot, at the same time, and as surely.
    pub(crate) fn agrees_with(&self, newer: &Self) -> bool {
        let is_same_boot = match (&self.boot, &newer.boot) {
            (Some((id, booted)), Some((new_id, new_booted))) => {
                id == new_id && is_near(*booted, *new_booted)
            }
            (old, new) => old == new,
        };
        is_same_boot && self.disputed_since == newer.disputed_since
    }
}

impl Reading {
    /// Notes in a record what its times rest on.
    pub(crate) fn stamp(&self, record: &mut Record) {
        record.clock = Some(self.source.clone());
        record.clock_error_ms = Some(self.error.as_millis() as i64).filter(|error| *error != 0);
    }
}

/// When the machine booted by its own clock, and how long ago.
fn system_boot(gateway: &impl Gateway) -> (Timestamp, Duration) {
    let uptime = gateway.uptime();
    (gateway.wall_clock() - uptime, uptime)
}

fn is_near(one: Timestamp, other: Timestamp) -> bool {
    one.duration_since(other).abs() <= TOLERANCE
}
