//! Each agent's offset into a slot, which keeps a fleet from testing all at once.

use jiff::{SignedDuration, Timestamp};

use super::Identity;
use crate::Name;
use crate::plan::Schedule;

const MAX_DEFAULT_SPREAD: SignedDuration = SignedDuration::from_mins(30);

/// A whole fleet can meet the same event at once, as when its power comes back.
const DEFAULT_AFTER_EVENT: SignedDuration = SignedDuration::from_mins(5);

/// What the spread leaves free for each task before a window closes.
const RESERVE_PER_TASK: SignedDuration = SignedDuration::from_mins(1);

/// The range of offsets into a slot of this length.
pub(super) fn width(
    schedule: &Schedule,
    length: SignedDuration,
    slot: Timestamp,
    closing: Option<Timestamp>,
) -> Option<SignedDuration> {
    let width = match schedule.spread {
        Some(spread) => SignedDuration::try_from(spread.get()).ok()?.min(length),
        None if schedule.when.is_some() => DEFAULT_AFTER_EVENT,
        None => (length / 2).min(MAX_DEFAULT_SPREAD),
    };
    let Some(remaining) = closing.map(|closing| closing.duration_since(slot)) else {
        return Some(width);
    };
    let reserve = RESERVE_PER_TASK * i32::try_from(schedule.run.len()).ok()?;
    Some(width.min(remaining - reserve.min(remaining / 2)))
}

/// A uniform offset below `width`, in whole milliseconds. The hash is keyed so that the ISP
/// under test cannot work out when a line will be measured.
pub(super) fn offset(
    agent: &Identity,
    plan: &Name,
    schedule: &Name,
    slot: Timestamp,
    width: SignedDuration,
) -> SignedDuration {
    let fraction = agent.hash(&format!("{plan}/{schedule}/{}", slot.as_second()));
    SignedDuration::from_millis(((i128::from(fraction) * width.as_millis()) >> 64) as i64)
}
