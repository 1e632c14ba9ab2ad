//! Timekeeping on a gateway that has no real-time clock.
//!
//! Uptime never steps, so the time is the boot time plus the uptime. The boot time is learned from
//! the controller or from NTP. The agent never sets the system clock.

mod unverified;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::record::{ClockSource, Record};
use serde::{Deserialize, Serialize};

pub(crate) use unverified::UnverifiedTime;

use crate::gateway::Gateway;

/// A system clock within this of the reference time is used uncorrected.
const TOLERANCE: SignedDuration = SignedDuration::from_secs(2);

/// The controller's time takes precedence over NTP for this long. Uptime drifts by seconds a day.
const CONTROLLER_TIME_TTL: Duration = Duration::from_hours(24);

/// A record delivered ahead of its slot cannot be withdrawn. So if the controller's time steps
/// further than this ahead of every other source, it is accepted only after `STEP_HOLD_TIME`.
const MAX_FORWARD_STEP: SignedDuration = SignedDuration::from_secs(60);
const STEP_HOLD_TIME: Duration = Duration::from_hours(1);

/// How long after boot a standalone agent waits for NTP, if it has had NTP before.
const NTP_TIMEOUT: Duration = Duration::from_hours(1);

/// A system clock more than this past the latest known time is treated as wrong.
const MAX_GAP: SignedDuration = SignedDuration::from_hours(35 * 24);

#[derive(Debug, Default)]
pub(crate) struct Clock {
    anchor: Cell<Option<Anchor>>,
    /// The uptime since which the controller's time has been ahead of the anchor's.
    disputed_since: Cell<Option<Duration>>,
    /// The uptime until which the agent waits for a time source.
    sync_deadline: Duration,
    /// The earliest possible boot time, given the latest time in the store.
    earliest_boot: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy)]
struct Anchor {
    booted: Timestamp,
    by: TimeSource,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum TimeSource {
    /// The controller, last heard at this uptime.
    Controller(Duration),
    Ntp,
    /// The controller's responses carry no time, so there is nothing to wait for.
    Unavailable,
}

/// The controller's time, stored for the agent's next start.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ControllerTime {
    pub(crate) at: Timestamp,
    /// The boot id and the boot time, if the controller's response carried a time.
    pub(crate) boot: Option<(String, Timestamp)>,
    /// The uptime, in seconds, since which the controller has disagreed with that boot time.
    disputed_since: Option<u64>,
}

/// The agent's best estimate of the time.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub(crate) now: Timestamp,
    /// The boot time. It changes only when the time steps.
    pub(crate) booted: Timestamp,
    /// How far the system's clock is ahead of `now`.
    pub(crate) error: SignedDuration,
    pub(crate) source: ClockSource,
    /// The time has been checked against a source.
    pub(crate) is_verified: bool,
    /// The time has not been checked yet, and a check is expected.
    pub(crate) is_awaiting_sync: bool,
    /// The time may still be corrected, so records are held back. This outlasts `is_awaiting_sync`
    /// if the controller disputed the time and then stopped answering, unless NTP confirms the
    /// time.
    pub(crate) is_provisional: bool,
}

impl Clock {
    pub(crate) fn standalone(has_had_ntp: bool) -> Self {
        Self {
            sync_deadline: if has_had_ntp { NTP_TIMEOUT } else { Duration::ZERO },
            ..Self::default()
        }
    }

    /// The clock of an agent that has a controller. `latest` is a time known to be in the past.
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
        // A step clears the kernel's synchronised flag. Read the clock again, in case it stepped
        // between the two readings.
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

    /// Whether the controller or NTP has given the time since the boot.
    pub(crate) fn has_source(&self) -> bool {
        self.anchor.get().is_some_and(|anchor| anchor.by != TimeSource::Unavailable)
    }

    /// Updates the clock from the time that the controller `reported` during a call, which began at
    /// `request_uptime` and has just ended. Of the boot times consistent with that, it keeps the
    /// one closest to the current estimate.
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
        // If the system clock has stepped too, as after a virtual machine's pause, it confirms the
        // step.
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
    /// Whether `newer` adds too little to be worth a write to flash.
    pub(crate) fn is_as_good_as(&self, newer: &Self) -> bool {
        self.agrees_with(newer)
            && newer.at.duration_since(self.at).abs() < SignedDuration::from_hours(1)
    }

    /// Whether both have the same boot id, boot time and dispute state.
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
    /// Writes the time source and the clock error into a record.
    pub(crate) fn stamp(&self, record: &mut Record) {
        record.clock = Some(self.source.clone());
        record.clock_error_ms = Some(self.error.as_millis() as i64).filter(|error| *error != 0);
    }
}

/// The boot time according to the system clock, and the uptime.
fn system_boot(gateway: &impl Gateway) -> (Timestamp, Duration) {
    let uptime = gateway.uptime();
    (gateway.wall_clock() - uptime, uptime)
}

fn is_near(one: Timestamp, other: Timestamp) -> bool {
    one.duration_since(other).abs() <= TOLERANCE
}
