//! Each agent's offset into a slot, which keeps a fleet from testing all at once.

use jiff::{SignedDuration, Timestamp};
use ring::hmac;

use super::Identity;
use crate::Name;

/// A uniform offset below `width`, in whole milliseconds. The hash is keyed so that the ISP
/// under test cannot work out when a line will be measured.
pub(super) fn offset(
    agent: &Identity,
    plan: &Name,
    schedule: &Name,
    slot: Timestamp,
    width: SignedDuration,
) -> SignedDuration {
    let key = hmac::Key::new(hmac::HMAC_SHA256, &agent.spread_key.0);
    let message = format!("{}/{plan}/{schedule}/{}", agent.name, slot.as_second());
    let tag = hmac::sign(&key, message.as_bytes());
    let fraction = u64::from_be_bytes(*tag.as_ref().first_chunk().expect("a tag has 32 bytes"));
    SignedDuration::from_millis(((i128::from(fraction) * width.as_millis()) >> 64) as i64)
}
