//! A slot of the ledger, with its line's labels, plan and zone at the time.

use jiff::civil::DateTime;
use linegauge_schemas::api::{LabelFilter, Selection};
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::plan::{Labels, Plan, Schedule, Task, Tier};
use linegauge_schemas::record::Record;
use linegauge_schemas::units::BitRate;
use serde_json::Value;

use crate::fields;

/// What a report can group or filter by besides labels.
pub const ATTRIBUTES: &[&str] =
    &["agent", "plan", "schedule", "tier", "hour", "day", "week", "month", "quarter"];

/// The weights that a line can have. Sums of their squares neither overflow nor vanish.
const WEIGHTS: std::ops::RangeInclusive<f64> = 1e-15..=1e15;

/// A record with its context.
#[derive(Debug, Clone, Copy)]
pub struct Entry<'a> {
    /// What became of the slot.
    pub record: &'a Record,
    /// The revision that the record names, if there is such a one.
    pub plan: Option<&'a Plan>,
    /// The line's labels at the time of the slot, the roster's included.
    pub labels: &'a Labels,
    /// The line's own zone, or else its plan's.
    pub zone: &'a Zone,
}

impl<'a> Entry<'a> {
    /// Whether it is in a selection's period, by its own clock, and has the selection's labels.
    pub fn is_in(&self, selection: &Selection) -> bool {
        let has =
            |label: &LabelFilter| self.attribute(label.key.as_str()).as_ref() == Some(&label.value);
        selection.period(self.zone).contains(&self.record.slot) && selection.label.iter().all(has)
    }

    /// The value to group or filter by: a label, or else a built-in attribute such as `hour`.
    pub(crate) fn attribute(&self, key: &str) -> Option<String> {
        let on_clock = |format| Some(self.clock().strftime(format).to_string());
        self.label(key).map(str::to_owned).or_else(|| match key {
            "agent" => Some(self.record.agent.to_string()),
            "plan" => self.record.plan.as_ref().map(ToString::to_string),
            "schedule" => self.record.schedule.as_ref().map(ToString::to_string),
            "tier" => tier_name(self.labels),
            "hour" => on_clock("%H"),
            "day" => on_clock("%Y-%m-%d"),
            "week" => on_clock("%G-W%V"),
            "month" => on_clock("%Y-%m"),
            "quarter" => on_clock("%Y-Q%q"),
            _ => None,
        })
    }

    pub(crate) fn label(&self, key: &str) -> Option<&'a str> {
        self.labels.get(key).map(String::as_str)
    }

    /// The slot's local time: the nominal time, or the planned start if the spread is over an hour.
    pub(crate) fn clock(&self) -> DateTime {
        self.zone.clock(if self.is_widely_spread() {
            self.record.planned
        } else {
            self.record.slot
        })
    }

    pub(crate) fn is_widely_spread(&self) -> bool {
        let schedule = || self.plan?.schedules.get(self.record.schedule.as_ref()?);
        schedule().is_some_and(Schedule::is_widely_spread)
    }

    pub(crate) fn task(&self) -> Option<&'a Task> {
        self.plan?.tasks.get(&self.record.task)
    }

    /// The rate in a label such as `tier-down`, given `tier`.
    pub(crate) fn rate(&self, kind: &str, direction: Direction) -> Option<f64> {
        let rate: BitRate = self.label(&format!("{kind}-{direction}"))?.parse().ok()?;
        Some(rate.bps() as f64).filter(|bps| *bps > 0.0)
    }

    /// The rate that a programme requires of the line, or else the advertised one.
    pub(crate) fn required_rate(&self, direction: Direction) -> Option<f64> {
        self.rate("required", direction).or_else(|| self.rate("tier", direction))
    }

    /// The required rates in Mbit/s, such as `25/3`.
    pub(crate) fn required_tier(&self) -> Option<String> {
        let megabits = |direction| self.required_rate(direction).map(|bps| bps / 1e6);
        match (megabits(Direction::Down), megabits(Direction::Up)) {
            (Some(down), Some(up)) => Some(format!("{down}/{up}")),
            (Some(down), None) => Some(down.to_string()),
            (None, up) => up.map(|up| format!("?/{up}")),
        }
    }

    /// The number in a label, if it can be a weight. A roster's `national_weight` column gives the
    /// label `national-weight`, so either spelling finds it.
    pub(crate) fn weight(&self, key: &str) -> Option<f64> {
        let label = self.label(key).or_else(|| self.label(&key.replace('_', "-")))?;
        label.parse().ok().filter(|weight| WEIGHTS.contains(weight))
    }

    pub(crate) fn field(&self, name: &str) -> &'a Value {
        fields::field(self.record, name)
    }

    /// Whether it is a capacity test that sends one rate, and so finds no capacity.
    pub(crate) fn has_fixed_rate(&self) -> bool {
        matches!(self.task(), Some(Task::Capacity(task)) if task.rate.is_some())
            || self.field("search") == "fixed"
    }
}

/// Whether any slot of a line with these labels could match a filter.
pub fn may_meet(labels: &Labels, LabelFilter { key, value }: &LabelFilter) -> bool {
    let is_own_fact = || ATTRIBUTES.contains(&key.as_str());
    labels.get(key).map_or_else(is_own_fact, |label| label == value)
}

/// A line's advertised rates in Mbit/s, such as `100/20`.
pub fn tier_name(labels: &Labels) -> Option<String> {
    let tier = Tier::from_labels(labels).ok()?;
    let rates = [Some(tier.down?), tier.up].into_iter().flatten();
    Some(rates.map(|rate| (rate.bps() as f64 / 1e6).to_string()).collect::<Vec<_>>().join("/"))
}
