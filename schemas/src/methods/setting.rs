//! Checking a task's settings.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::direction::Direction;
use crate::units::Interval;

/// A setting of a task that is out of range or at odds with another.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{key}\" {rule}")]
pub struct InvalidSetting {
    /// The key in a plan.
    pub key: &'static str,
    /// What it must be.
    pub rule: String,
}

pub(super) fn millis(millis: u64) -> Interval {
    Duration::from_millis(millis).into()
}

pub(super) fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<(), InvalidSetting> {
    match value {
        Some(value) if !range.contains(&value) => Err(InvalidSetting {
            key,
            rule: format!("is {value}; it must be from {} to {}", range.start(), range.end()),
        }),
        _ => Ok(()),
    }
}

pub(super) fn require(key: &'static str, holds: bool, rule: &str) -> Result<(), InvalidSetting> {
    if holds { Ok(()) } else { Err(InvalidSetting { key, rule: rule.to_owned() }) }
}

pub(super) fn one_way(direction: Direction) -> Result<(), InvalidSetting> {
    require("direction", direction != Direction::Both, "must be down or up for this method")
}

/// The kernel's name for a congestion control.
pub(super) fn congestion(name: Option<&str>) -> Result<(), InvalidSetting> {
    let is_name = |name: &str| {
        (1..16).contains(&name.len())
            && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
    };
    require("congestion", name.is_none_or(is_name), "must be a name such as cubic, reno or bbr")
}
