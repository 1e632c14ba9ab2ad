//! Knowing the time on a gateway that has no battery clock.
//!
//! Uptime never steps, so knowing the time comes down to knowing when the machine booted. That
//! is learned from the controller or from NTP. The system's clock is never set.

mod unverified;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::record::{ClockSource, Record};
use serde::{Deserialize, Serialize};

pub(crate) use unverified::UnverifiedTime;

use crate::gateway::Gateway;

/// A system clock that is this close to the known time is used as it is.
const TOLERANCE: SignedDuration = SignedDuration::from_secs(2);

/// For this long the controller's word counts above NTP's. Uptime drifts by seconds a day.
const CONTROLLER_TIME_TTL: Duration = Duration::from_hours(24);

/// Slots that are delivered ahead of their time cannot be taken back. So a controller whose time
/// leaps this far ahead of all else is believed only once it has kept to that for a while.
const MAX_FORWARD_STEP: SignedDuration = SignedDuration::from_secs(60);
const STEP_HOLD_TIME: Duration = Duration::from_hours(1);

/// For how long after a boot an agent that runs alone expects NTP, if it has had that before.
const NTP_TIMEOUT: Duration = Duration::from_hours(1);

/// A system clock that is further than this past the latest known time is not believed.
const MAX_GAP: SignedDuration = SignedDuration::from_hours(35 * 24);

#[derive(Debug, Default)]
pub(crate) struct Clock {
    anchor: Cell<Option<Anchor>>,
    /// The uptime since which the controller's time has been ahead of the anchor's.
    disputed_since: Cell<Option<Duration>>,
    /// Until this uptime it can expect to learn the time.
    sync_deadline: Duration,
    /// The machine cannot have booted before this, by what is in the store.
    earliest_boot: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy)]
struct Anchor {
    booted: Timestamp,
    by: TimeSource,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum TimeSource {
    /// At this uptime.
    Controller(Duration),
    Ntp,
    /// The controller answers without telling the time, so there is nothing to wait for.
    Unavailable,
}

/// The controller's time as it is stored, for the agent's next start.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ControllerTime {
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
    pub(crate) is_verified: bool,
    /// It has not, and will be.
    pub(crate) is_awaiting_sync: bool,
    /// It may yet be corrected, so records are held. That outlasts the doubt where a controller
    /// disputed the time and then fell silent, unless NTP bears the time out.
    pub(crate) is_provisional: bool,
}

impl Clock {
    pub(crate) fn standalone(has_had_ntp: bool) -> Self {
        Self {
            sync_deadline: if has_had_ntp { NTP_TIMEOUT } else { Duration::ZERO },
            ..Self::default()
        }
    }

    /// The clock of an agent that has a controller. `latest` is a time that has passed.
    pub(crate) fn managed(
        gateway: &impl Gateway,
        controller_time: Option<&ControllerTime>,
        latest: Option<Timestamp>,
    ) -> Self {
        let this_boot = controller_time.and_then(|controller_time| {
            let (_, booted) = controller_time
                .boot
                .as_ref()
                .filter(|(id, _)| Some(id) == gateway.boot_id().as_ref())?;
            Some(Anchor {
                booted: *booted,
                by: TimeSource::Controller(
                    controller_time.at.duration_since(*booted).unsigned_abs(),
                ),
            })
        });
        let disputed_since = this_boot
            .and(controller_time)
            .and_then(|controller_time| controller_time.disputed_since);
        Self {
            anchor: Cell::new(this_boot),
            disputed_since: Cell::new(disputed_since.map(Duration::from_secs)),
            sync_deadline: Duration::MAX,
            earliest_boot: latest.map(|latest| latest - gateway.uptime()),
        }
    }

    pub(crate) fn read(&self, gateway: &impl Gateway) -> Reading {
        let (system, uptime) = system_boot(gateway);
        let is_fresh = |anchor: Anchor| matches!(anchor.by, TimeSource::Controller(at) if uptime.saturating_sub(at) < CONTROLLER_TIME_TTL);
        // A step ends the synchronisation, so one that came between the readings is not trusted.
        let has_ntp = || gateway.is_synchronised() && is_near(system, system_boot(gateway).0);
        if !self.anchor.get().is_some_and(is_fresh) && has_ntp() {
            self.anchor.set(Some(Anchor { booted: system, by: TimeSource::Ntp }));
        }
        let anchor = self.anchor.get();
        let dispute = self.disputed_since.get();
        let is_holding = dispute.is_some_and(|since| uptime.saturating_sub(since) < STEP_HOLD_TIME);
        let is_confirmed =
            || anchor.is_some_and(|anchor| is_near(anchor.booted, system)) && has_ntp();
        let is_disputed = is_holding || dispute.is_some() && !is_confirmed();
        let is_awaited = anchor.is_none() && uptime < self.sync_deadline;
        let is_implausible = |earliest: &Timestamp| {
            !(SignedDuration::ZERO..MAX_GAP).contains(&system.duration_since(*earliest))
        };
        let known =
            anchor.map(|anchor| anchor.booted).or(self.earliest_boot.filter(is_implausible));
        let booted = known.filter(|known| !is_near(*known, system)).unwrap_or(system);
        Reading {
            now: booted + uptime,
            booted,
            error: system.duration_since(booted),
            source: match anchor.filter(|_| !is_disputed).map(|anchor| anchor.by) {
                Some(TimeSource::Controller(_)) => ClockSource::Controller,
                Some(TimeSource::Ntp) => ClockSource::Ntp,
                Some(TimeSource::Unavailable) | None => ClockSource::Unverified,
            },
            is_verified: anchor.is_some() && !is_disputed,
            is_awaiting_sync: is_awaited || is_holding,
            is_provisional: is_awaited || is_disputed,
        }
    }

    /// Takes the time that the controller gave at some moment of a call, which began at the
    /// uptime `asked` and has just ended. Of the times that fit, it keeps the least surprising.
    pub(crate) fn learn(
        &self,
        gateway: &impl Gateway,
        reported: Option<Timestamp>,
        request_uptime: Duration,
    ) -> ControllerTime {
        let (system, uptime) = system_boot(gateway);
        let possible = reported.and_then(|reported| {
            Some(reported.checked_sub(uptime).ok()?..=reported.checked_sub(request_uptime).ok()?)
        });
        let disputed_since = self.disputed_since.take().unwrap_or(uptime);
        let Some((earliest, latest)) = possible.map(RangeInclusive::into_inner) else {
            self.anchor.set(Some(Anchor { booted: system, by: TimeSource::Unavailable }));
            return ControllerTime { at: system + uptime, boot: None, disputed_since: None };
        };
        let system_error = system.duration_since(system.clamp(earliest, latest)).abs();
        // A system clock that has leapt too, as after a virtual machine's pause, bears it out.
        let is_disputed = |anchor: &Anchor| {
            anchor.by != TimeSource::Unavailable
                && earliest.duration_since(anchor.booted) > MAX_FORWARD_STEP
                && system_error > MAX_FORWARD_STEP
                && uptime.saturating_sub(disputed_since) < STEP_HOLD_TIME
        };
        let controller_time = |booted| ControllerTime {
            at: booted + uptime,
            boot: gateway.boot_id().map(|id| (id, booted)),
            disputed_since: self.disputed_since.get().map(|since| since.as_secs()),
        };
        let expected = match self.anchor.get() {
            Some(anchor) if is_disputed(&anchor) => {
                self.disputed_since.set(Some(disputed_since));
                return controller_time(anchor.booted);
            }
            Some(anchor) => anchor.booted,
            None if system_error <= TOLERANCE => system,
            None => earliest + (uptime - request_uptime) / 2,
        };
        let booted = expected.clamp(earliest, latest);
        self.anchor.set(Some(Anchor { booted, by: TimeSource::Controller(uptime) }));
        controller_time(booted)
    }
}

impl ControllerTime {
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
