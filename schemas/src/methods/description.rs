//! A method's description. The scheduler, reports, exports, metrics and tables all read it, so that
//! none of them needs its own list of methods.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::direction::Direction;
use super::field::{Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::text::InvalidValue;
use crate::units::BitRate;

/// What holds for every test of one method.
#[derive(Debug)]
#[non_exhaustive]
pub struct Description {
    /// What reports call it, such as `responsiveness`.
    pub title: &'static str,
    /// What it measures against.
    pub target: Target,
    /// How it shares the line with other tests.
    pub sharing: Sharing,
    /// If its main field is the line's rate, what that rate counts.
    pub layer: Option<RateLayer>,
    /// The fields of its result. The first that has a figure is the main one.
    pub fields: &'static [Field],
    /// How its result divides, if that can hold several sets of those fields.
    pub parts: Option<Parts>,
    /// Formats a one-line summary, where a list of the headline fields would not do. It must accept
    /// a result that is abridged to those fields.
    pub(super) summary: Option<fn(&Value) -> Option<String>>,
}

/// What a method measures against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// One of the plan's peers, or the server at the task's URL if the method takes one.
    Peer,
    /// Whatever the task's own settings name. The method has no server end.
    Own,
}

/// How a method shares the line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    /// It fills the line, and needs it to itself.
    Fills,
    /// It sends little, but a loaded line would distort its result.
    Light,
    /// It runs all the time, and tells a loaded line from an idle one by itself.
    Continuous,
}

impl Sharing {
    /// Whether tests of these two kinds must not run at once.
    pub fn excludes(self, other: Self) -> bool {
        matches!(
            (self, other),
            (Self::Fills, Self::Fills | Self::Light) | (Self::Light, Self::Fills)
        )
    }
}

/// The layer at which a method counts the line's rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RateLayer {
    /// Whole IP packets.
    Ip,
    /// TCP's payload.
    Tcp,
}

/// One part of a result: its label's value, and the object that holds its fields.
type Part<'a> = (&'static str, &'a Value);

/// How a result divides into parts that each have the method's fields.
#[derive(Debug, Clone, Copy)]
pub struct Parts {
    /// What they differ in, as metrics label it.
    pub label: &'static str,
    /// The parts of a result, given the direction of its test.
    pub split: fn(&Value, Direction) -> Vec<Part<'_>>,
}

impl Parts {
    /// One part, under the test's direction.
    pub(super) const DIRECTION: Self =
        Self { label: "direction", split: |result, direction| vec![(direction.as_str(), result)] };
}

impl Description {
    /// A method that measures no rate, and whose result is in one part.
    pub(super) const fn new(
        title: &'static str,
        target: Target,
        sharing: Sharing,
        fields: &'static [Field],
    ) -> Self {
        Self { title, target, sharing, layer: None, fields, parts: None, summary: None }
    }

    /// The field that reports are chiefly about.
    pub fn main_field(&self) -> Option<&'static Field> {
        self.fields.iter().find(|field| field.figure.is_some())
    }

    /// The line's rate that a result gives in one direction, if the method measures that.
    pub fn rate(&self, result: &Value, tested: Direction, direction: Direction) -> Option<f64> {
        let parts = (self.layer.and(self.parts)?.split)(result, tested);
        let (_, part) = parts.into_iter().find(|(label, _)| *label == direction.as_str())?;
        self.main_field()?.number(part)
    }

    /// Checks the value of each field that a result has, in each of its parts too.
    pub(crate) fn check(&self, result: &Value, tested: Direction) -> Result<(), InvalidValue> {
        let check = |part| self.fields.iter().try_for_each(|field| field.check(part));
        check(result)?;
        let parts = self.parts.into_iter().flat_map(|parts| (parts.split)(result, tested));
        parts.map(|(_, part)| part).filter(|part| !std::ptr::eq(*part, result)).try_for_each(check)
    }

    /// Moves the times in a result, for a gateway whose clock was wrong.
    pub fn shift_times(&self, result: &mut Value, by: SignedDuration) {
        self.visit(Unit::Time, result, &mut |value| {
            let time = value.as_str().and_then(|text| text.parse::<Timestamp>().ok());
            if let Some(moved) = time.and_then(|time| time.checked_add(by).ok()) {
                *value = moved.to_string().into();
            }
        });
    }

    /// Empties the series in a result, and returns whether there were any.
    pub(crate) fn empty_series(&self, result: &mut Value) -> bool {
        let mut found = false;
        self.visit(Unit::Series, result, &mut |value| {
            found |= value.as_array_mut().is_some_and(|series| !std::mem::take(series).is_empty());
        });
        found
    }

    pub(crate) fn summarise(&self, result: &Value) -> Option<String> {
        if let Some(summary) = self.summary {
            return summary(result);
        }
        let headlines = self.fields.iter().filter(|field| field.is_headline);
        let shown =
            headlines.filter_map(|field| Some(format!("{} {}", field.name, field.show(result)?)));
        Some(shown.collect::<Vec<_>>().join(", "))
    }

    /// Calls `action` on every field of one unit, at any depth.
    fn visit(&self, unit: Unit, value: &mut Value, action: &mut dyn FnMut(&mut Value)) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.visit(unit, item, action)),
            Value::Object(members) => {
                for (name, member) in members {
                    if self.fields.iter().any(|field| field.unit == unit && field.name == name) {
                        action(member);
                    } else {
                        self.visit(unit, member, action);
                    }
                }
            }
            _ => {}
        }
    }
}

/// The behaviour that depends on one task's settings. Each method's task type implements it.
pub(super) trait TaskSpec {
    /// Checks that the settings are in range and agree with each other.
    fn validate(&self) -> Result<(), InvalidSetting>;

    /// Checks that a peer with this many hosts is enough.
    fn validate_hosts(&self, _hosts: usize) -> Result<(), InvalidSetting> {
        Ok(())
    }

    /// A warning about settings that are valid, but probably not intended.
    fn warning(&self) -> Option<String> {
        None
    }

    fn peer(&self) -> Option<&Name> {
        None
    }

    /// The server to use in place of a peer.
    fn url(&self) -> Option<&str> {
        None
    }

    fn direction(&self) -> Option<Direction> {
        None
    }

    /// The usual load in one direction, on a clean line of this rate.
    fn load(&self, line: BitRate) -> Load;

    /// The longest that its traffic can last.
    fn max_traffic_duration(&self) -> Duration;
}

/// What a test sends in one direction.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Load {
    pub(crate) bytes: f64,
    pub(crate) seconds: f64,
}

impl Load {
    /// The line's whole rate for a time, or a lower limit.
    pub(super) fn filling(line: BitRate, limit: Option<BitRate>, seconds: f64) -> Self {
        Self { bytes: line.min(limit.unwrap_or(line)).bps() as f64 / 8.0 * seconds, seconds }
    }
}

/// A rate in a result, for a summary.
pub(super) fn show_rate(bps: &Value) -> Option<String> {
    Some(format!("{:.2}", BitRate::from_bps(bps.as_u64()?)))
}
