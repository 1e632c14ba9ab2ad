//! Bounds on a record's values, which no honest agent exceeds. The methods' tables of fields have
//! the rest.

use std::ops::RangeInclusive;

/// The highest rate of a result or of cross traffic. Tasks ask for 10 Gbit/s at most.
pub const MAX_BPS: u64 = 200_000_000_000;

/// How long after its slot a test may be planned. A spread ends before the next slot, and the
/// rarest date, 29 February, comes at least every eight years.
pub const OFFSET_SECONDS: RangeInclusive<i64> = 0..=8 * 366 * 86_400;

/// The most outages in one test. Each lasts a second or more, and a test an hour at most.
pub const MAX_OUTAGES: usize = 10_000;

/// What stands in for a word that is not shown.
pub const OTHER: &str = "other";

pub(crate) const WORD_RULE: &str = "a word of 1 to 64 letters, digits, \".\", \"-\" and \"_\"";

/// Whether a reason, a method or another such word could be from some release.
pub fn is_word(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_');
    (1..=64).contains(&text.len()) && text.bytes().all(is_plain)
}

/// The word, or [`OTHER`] if no release could have written it.
pub fn word_or_other(text: &str) -> &str {
    if is_word(text) { text } else { OTHER }
}
