//! One row of a method's table of result fields.

use std::ops::RangeInclusive;

use serde_json::Value;

use crate::limits::{MAX_BPS, WORD_RULE, is_word};
use crate::text::{InvalidValue, excerpt, invalid};
use crate::units::BitRate;

/// Edges at common service tiers and at 80% of them, the share that regulators ask about.
const RATE_BUCKETS: &[f64] = &[
    0.5e6, 1e6, 2e6, 4e6, 8e6, 10e6, 16e6, 20e6, 25e6, 40e6, 50e6, 80e6, 100e6, 160e6, 200e6,
    300e6, 400e6, 500e6, 800e6, 1000e6, 2500e6, 10_000e6,
];
const DELAY_BUCKETS: &[f64] = &[0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0];
const LOSS_BUCKETS: &[f64] = &[0.0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25];

/// A field of a method's result, and what the rest of the product does with it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Field {
    /// Its key in the result. Dots lead into objects, as in `at_max.loss_ratio`.
    pub name: &'static str,
    /// What kind of value it holds.
    pub unit: Unit,
    /// What it means, in a sentence for people.
    pub about: &'static str,
    /// Whether higher or lower values are better.
    pub better: Better,
    /// A number outside this cannot have been measured. The collector rejects it, and if it is
    /// already stored it counts as absent.
    pub plausible: RangeInclusive<f64>,
    /// Whether abridging always keeps it, and exports give it a column.
    pub is_headline: bool,
    /// Whether it is stored in the brief, from which reports are made.
    pub is_in_brief: bool,
    /// The names of its figures in reports, if it has any.
    pub figure: Option<FigureName>,
    /// The fleet's Prometheus metric of it, if there is one.
    pub metric: Option<Metric>,
    /// The name of each agent's own gauge of it, after `linegauge_agent_`.
    pub gauge: Option<&'static str>,
    rule: Option<Rule>,
}

/// What must hold of a field's value, beyond its unit and its range.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rule {
    /// What it allows, such as `a count of at most "sent"`.
    pub(super) allows: &'static str,
    /// Whether it holds of a value, in the result that has the value.
    pub(super) holds: fn(&Value, &Value) -> bool,
}

/// The kind of value in a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    /// Bits per second.
    Bps,
    /// Milliseconds.
    Ms,
    /// A share, where 1 is the whole.
    Ratio,
    /// A share, where 100 is the whole.
    Percent,
    /// Round trips a minute.
    Rpm,
    /// A count, a size or a factor, as the field's name says.
    Number,
    /// `pass` or `fail`, which count as 1 and 0, or `inconclusive`.
    Verdict,
    /// One of a fixed set of words.
    Word,
    /// `true` or `false`.
    Flag,
    /// A list or an object.
    Table,
    /// A list that grows with the test. Abridging empties it, at any depth in the result.
    Series,
    /// A time on the gateway's clock. It is corrected with that clock, at any depth in the result.
    Time,
}

/// Whether higher or lower values of a field are better for the line's user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Better {
    /// More is better.
    Higher,
    /// Less is better.
    Lower,
    /// It only describes the test.
    Neither,
}

/// The part that a field's figures share in their names, as in `median_rtt` and `peak_rtt`.
#[derive(Debug, Clone, Copy)]
pub struct FigureName {
    /// For programs, such as `rtt`.
    pub key: &'static str,
    /// For people, such as `round trip`.
    pub title: &'static str,
}

/// A histogram of a number, in Prometheus's base units, or a counter of verdicts.
#[derive(Debug, Clone, Copy)]
pub struct Metric {
    /// Its name, after `linegauge_`.
    pub name: &'static str,
    /// The result fields that become its labels. Each must have a fixed set of values, to bound
    /// cardinality.
    pub labels: &'static [&'static str],
    /// The histogram's edges.
    pub buckets: &'static [f64],
}

impl Field {
    /// A field that is plausible over its unit's usual range.
    pub(super) const fn new(name: &'static str, unit: Unit, about: &'static str) -> Self {
        let greatest = match unit {
            Unit::Bps => MAX_BPS as f64,
            Unit::Number => 1e12,
            Unit::Ms => 3.6e6,
            Unit::Ratio | Unit::Verdict => 1.0,
            Unit::Percent => 100.0,
            Unit::Rpm => 6e7,
            Unit::Word | Unit::Flag | Unit::Table | Unit::Series | Unit::Time => 0.0,
        };
        Self {
            name,
            unit,
            about,
            better: Better::Neither,
            plausible: 0.0..=greatest,
            is_headline: false,
            is_in_brief: false,
            figure: None,
            metric: None,
            gauge: None,
            rule: None,
        }
    }

    pub(super) const fn better(self, better: Better) -> Self {
        Self { better, ..self }
    }

    pub(super) const fn plausible(self, plausible: RangeInclusive<f64>) -> Self {
        Self { plausible, ..self }
    }

    pub(super) const fn rule(self, rule: Rule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    pub(super) const fn headline(self) -> Self {
        Self { is_headline: true, ..self }
    }

    /// Stores the field in the brief, for a figure that is defined in the report's own code.
    pub(super) const fn in_brief(self) -> Self {
        Self { is_in_brief: true, ..self }
    }

    pub(super) const fn figure(self, key: &'static str, title: &'static str) -> Self {
        let has_unit =
            matches!(self.unit, Unit::Bps | Unit::Ms | Unit::Rpm | Unit::Ratio | Unit::Verdict);
        assert!(has_unit, "reports have no figures in this unit");
        Self { figure: Some(FigureName { key, title }), ..self.in_brief() }
    }

    /// A metric with the usual buckets of a rate, a delay or a loss ratio.
    pub(super) const fn metric(self, name: &'static str, labels: &'static [&'static str]) -> Self {
        let buckets = match self.unit {
            Unit::Bps => RATE_BUCKETS,
            Unit::Ms => DELAY_BUCKETS,
            Unit::Ratio => LOSS_BUCKETS,
            Unit::Verdict => &[],
            _ => panic!("this unit has no usual buckets; use `histogram`"),
        };
        self.histogram(name, labels, buckets)
    }

    pub(super) const fn histogram(
        self,
        name: &'static str,
        labels: &'static [&'static str],
        buckets: &'static [f64],
    ) -> Self {
        Self { metric: Some(Metric { name, labels, buckets }), ..self }
    }

    pub(super) const fn gauge(self, name: &'static str) -> Self {
        Self { gauge: Some(name), ..self }
    }

    /// Its value in a result, or null.
    pub fn value<'a>(&self, result: &'a Value) -> &'a Value {
        self.name.split('.').fold(result, |object, key| &object[key])
    }

    /// Its number in a result, if there is a plausible one.
    pub fn number(&self, result: &Value) -> Option<f64> {
        let value = self.value(result);
        let number = match (self.unit, value.as_str()) {
            (Unit::Verdict, Some("pass")) => 1.0,
            (Unit::Verdict, Some("fail")) => 0.0,
            (Unit::Verdict, _) => return None,
            _ => value.as_f64()?,
        };
        let obeys = self.rule.is_none_or(|rule| (rule.holds)(value, result));
        (obeys && self.plausible.contains(&number)).then_some(number)
    }

    /// Checks its value in a result, if it has one.
    pub(super) fn check(&self, result: &Value) -> Result<(), InvalidValue> {
        let value = self.value(result);
        let Some(allowed) = self.unmet_rule(value, result) else { return Ok(()) };
        Err(invalid!("its {} is {}, not {allowed}", self.name, excerpt(&value.to_string(), 80)))
    }

    /// Makes its value in a result null, if it cannot have been measured.
    pub(crate) fn screen(&self, result: &mut Value) {
        if self.unmet_rule(self.value(result), result).is_some()
            && let Some(value) = self.name.split('.').try_fold(result, Value::get_mut)
        {
            *value = Value::Null;
        }
    }

    /// What is allowed, if the value is not.
    fn unmet_rule(&self, value: &Value, result: &Value) -> Option<String> {
        if value.is_null() {
            return None;
        }
        if let Some(rule) = self.rule.filter(|rule| !(rule.holds)(value, result)) {
            return Some(rule.allows.to_owned());
        }
        match self.unit {
            Unit::Table | Unit::Series | Unit::Time => None,
            Unit::Flag => (!value.is_boolean()).then(|| "true or false".to_owned()),
            Unit::Verdict | Unit::Word => {
                (!value.as_str().is_some_and(is_word)).then(|| WORD_RULE.to_owned())
            }
            _ if value.as_f64().is_some_and(|number| self.plausible.contains(&number)) => None,
            _ => Some(format!(
                "a number from {} to {}",
                self.plausible.start(),
                self.plausible.end()
            )),
        }
    }

    /// Its value in a result with its unit, for people, if it has a single one.
    pub fn show(&self, result: &Value) -> Option<String> {
        let number = || self.number(result);
        Some(match self.unit {
            Unit::Bps => format!("{:.2}", BitRate::from_bps(number()? as u64)),
            Unit::Ms => format!("{:.2} ms", number()?),
            Unit::Ratio => format!("{:.2}%", number()? * 100.0),
            Unit::Percent => format!("{:.2}%", number()?),
            Unit::Rpm => format!("{:.0} RPM", number()?),
            Unit::Number => number()?.to_string(),
            Unit::Flag => self.value(result).as_bool()?.to_string(),
            Unit::Verdict | Unit::Word | Unit::Time => self.value(result).as_str()?.to_owned(),
            Unit::Table | Unit::Series => return None,
        })
    }
}
