//! The nominal times of one schedule, which are the same for every agent in a zone.

use jiff::civil::{DateTime, Time};
use jiff::{RoundMode, SignedDuration, Timestamp, TimestampRound, Unit};

use super::{Cron, Window, Zone};
use crate::plan::{Plan, Schedule};

const SECOND: SignedDuration = SignedDuration::from_secs(1);

/// A test that follows an event says little about it after this long.
const EVENT_SLOT: SignedDuration = SignedDuration::from_hours(1);

/// Dates and weekdays repeat after 28 years, so a cron time not seen by then never comes.
const HORIZON: SignedDuration = SignedDuration::from_hours(28 * 366 * 24);

pub(crate) struct Timetable<'a> {
    schedule: &'a Schedule,
    window: Option<&'a Window>,
    zone: &'a Zone,
    /// The campaign's start and end.
    start: Option<Timestamp>,
    end: Option<Timestamp>,
}

impl<'a> Timetable<'a> {
    pub(crate) fn new(plan: &'a Plan, schedule: &'a Schedule, zone: &'a Zone) -> Self {
        let window = schedule.window.as_ref().and_then(|name| plan.windows.get(name));
        let start = plan.start.and_then(|start| start.start(zone));
        Self { schedule, window, zone, start, end: plan.end.and_then(|end| end.end(zone)) }
    }

    /// The first nominal time at or after `from`.
    pub(crate) fn next_firing(&self, from: Timestamp) -> Option<Timestamp> {
        let from = from.max(self.start.unwrap_or(from));
        let from =
            from.round(TimestampRound::new().smallest(Unit::Second).mode(RoundMode::Ceil)).ok()?;
        let firing = match (self.schedule.every, &self.schedule.cron, self.schedule.at) {
            (Some(every), ..) => {
                let seconds = i64::try_from(every.get().as_secs()).ok()?;
                self.zone
                    .first_showing(from, |reading| self.next_multiple_in_window(reading, seconds))
            }
            (_, Some(cron), _) => self.next_cron_in_window(cron, from),
            (.., at) => at?.start(self.zone).filter(|at| *at >= from && self.is_open(*at)),
        };
        firing.filter(|firing| self.end.is_none_or(|end| *firing < end))
    }

    /// The length of the slot that begins at `firing`, leaving window and campaign aside.
    pub(crate) fn slot_length(&self, firing: Timestamp) -> SignedDuration {
        if self.schedule.when.is_some() {
            return EVENT_SLOT;
        }
        let unconfined = Self { window: None, end: None, ..*self };
        let next = firing.checked_add(SECOND).ok().and_then(|after| unconfined.next_firing(after));
        next.map_or(SignedDuration::from_hours(24), |next| next.duration_since(firing))
    }

    /// Whether an instant is inside both window and campaign.
    pub(super) fn is_open(&self, instant: Timestamp) -> bool {
        self.start.is_none_or(|start| start <= instant)
            && self.closing(instant).is_none_or(|closing| instant < closing)
    }

    /// When the window that is open at `instant` closes, or the campaign ends.
    pub(super) fn closing(&self, instant: Timestamp) -> Option<Timestamp> {
        let closes = |window: &Window| {
            self.zone.first_showing(instant, |reading| window.next_closed(reading))
        };
        self.window.and_then(closes).into_iter().chain(self.end).min()
    }

    fn next_multiple_in_window(&self, from: DateTime, seconds: i64) -> Option<DateTime> {
        let Some(window) = self.window else {
            return next_multiple(from, seconds);
        };
        window.openings(from).find_map(|(opens, closes)| {
            next_multiple(opens.max(from), seconds).filter(|reading| *reading < closes)
        })
    }

    fn next_cron_in_window(&self, cron: &Cron, from: Timestamp) -> Option<Timestamp> {
        let mut start = from;
        while start.duration_since(from) < HORIZON {
            let firing = self.next_cron(cron, start)?;
            let Some(window) = self.window else { return Some(firing) };
            start = self.zone.first_showing(firing, |reading| window.next_open(reading))?;
            if start == firing {
                return Some(firing);
            }
        }
        None
    }

    /// A time that a clock change skips fires as the gap ends; one that it repeats fires once.
    fn next_cron(&self, cron: &Cron, from: Timestamp) -> Option<Timestamp> {
        // Starting from the second before keeps the readings in a gap that ends at `from`.
        let mut reading = self.zone.clock(from.checked_sub(SECOND).ok()?);
        loop {
            reading = cron.next(reading.checked_add(SECOND).ok()?)?;
            let firing = self.zone.first_reaching(reading)?;
            if firing >= from {
                return Some(firing);
            }
        }
    }
}

/// The first reading at or after `from` that is a multiple of `seconds` since midnight.
fn next_multiple(from: DateTime, seconds: i64) -> Option<DateTime> {
    let midnight = from.date().to_datetime(Time::midnight());
    let elapsed = from.duration_since(midnight).as_secs();
    let multiple = (elapsed + seconds - 1).checked_div(seconds)? * seconds;
    midnight.checked_add(SignedDuration::from_secs(multiple.min(86_400))).ok()
}
