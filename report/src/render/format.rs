//! Formats a report's parts as text, for both the terminal and HTML.

use std::fmt;

use linegauge_schemas::api::{Profile, Selection};

use crate::cell::or_empty;
use crate::{Compliance, Figure, Layer, Report, Section, Series, Terms, Unit, Verdict};

/// The heads of the columns of [`Figure::cells`].
pub const TABLE_HEADER: [&str; 8] =
    ["FIGURE", "ESTIMATE", "95% INTERVAL", "WORST", "BEST", "PLAIN", "SLOTS KNOWN", "NOTES"];

/// A number with its unit.
pub fn number(value: f64, unit: Unit) -> String {
    format!("{}{}", digits(value, unit), suffix(unit))
}

/// A share as a percentage.
pub fn percent(share: f64) -> String {
    number(share, Unit::Ratio)
}

/// Formats three or four significant digits, or more to avoid rounding to 0 or to 100%.
fn digits(value: f64, unit: Unit) -> String {
    let shown = match unit {
        Unit::Bps => value / 1e6,
        Unit::Ratio => value * 100.0,
        Unit::Ms | Unit::Rpm | Unit::PerDay => value,
    };
    let default = match shown {
        _ if unit == Unit::Rpm || shown >= 1000.0 || shown == 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    let from_edge =
        if unit == Unit::Ratio && shown < 100.0 { shown.min(100.0 - shown) } else { shown };
    let needed = if from_edge > 1e-6 { (-from_edge.log10()).ceil().max(0.0) as usize } else { 0 };
    format!("{shown:.*}", default.max(needed))
}

fn suffix(unit: Unit) -> &'static str {
    match unit {
        Unit::Bps => " Mbit/s",
        Unit::Ratio => "%",
        Unit::Ms => " ms",
        Unit::Rpm => " RPM",
        Unit::PerDay => " a day",
    }
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Figure {
    /// The figure as a row under [`TABLE_HEADER`].
    pub fn cells(&self) -> [String; 8] {
        let short =
            |value| digits(value, self.unit) + if self.unit == Unit::Ratio { "%" } else { "" };
        let or = |value: Option<f64>, absent: &str| value.map_or_else(|| absent.to_owned(), short);
        [
            self.title.clone(),
            self.estimate.map_or_else(|| "no result".to_owned(), |value| number(value, self.unit)),
            self.interval.map_or_else(
                || "too few".to_owned(),
                |[from, to]| format!("{} to {}", short(from), short(to)),
            ),
            or(self.worst, "no limit"),
            or(self.best, "no limit"),
            or(self.plain, ""),
            format!("{} of {}", self.slots_known, self.slots),
            self.notes().join("; "),
        ]
    }

    fn notes(&self) -> Vec<String> {
        let verdict = self.compliance.map(verdicts);
        let availability = self.availability.map(|share| format!("available {}", percent(share)));
        let loss = self.loss.map(|share| format!("loss {}", percent(share)));
        let lines = match self.lines - self.lines_known {
            0 => count(self.lines.into(), "line"),
            _ => format!("{} of {}", self.lines_known, count(self.lines.into(), "line")),
        };
        let lines = match self.thin {
            true => Some(format!("thin: {lines}")),
            false => (self.lines_known < self.lines).then_some(lines),
        };
        let is_much_borrowed = self.slots_borrowed * 20 >= self.slots && self.estimate.is_some();
        let borrowed = is_much_borrowed
            .then(|| format!("{}% borrowed", self.slots_borrowed * 100 / self.slots));
        [verdict, availability, loss, lines, borrowed].into_iter().flatten().collect()
    }
}

/// Such as `needs 80%; as filed: pass at 87.4%; strict: fail`.
fn verdicts(Compliance { required, verdict, as_filed }: Compliance) -> String {
    // Rounding must not show a share that fails as one that would pass.
    let share = |share: f64| match required - share {
        0.000_000_001..0.001 => format!("{:.2}%", (share * 100.0).min(percentage(required) - 0.01)),
        _ => percent(share),
    };
    let as_filed = as_filed.map_or_else(
        || "no test to judge".to_owned(),
        |filed| format!("{} at {}", filed.verdict, share(filed.share)),
    );
    format!("needs {}%; as filed: {as_filed}; strict: {verdict}", percentage(required))
}

/// To two decimal places.
fn percentage(share: f64) -> f64 {
    (share * 1e4).round() / 100.0
}

impl Report {
    /// A sentence on the lines that were left out for want of a weight, if any were.
    pub fn weight_warning(&self) -> Option<String> {
        let label = self.terms.weight.as_ref().filter(|_| self.lines_without_weight > 0)?;
        let lines = count(self.lines_without_weight.into(), "line");
        Some(format!("Left out while {label} was not a positive number: {lines}."))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::CannotTell => "cannot tell from this coverage",
        })
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method = self.method.description().map_or(self.method.as_str(), |each| each.title);
        let what = if self.fixed_rate { "a fixed rate" } else { method };
        let layer = match self.layer {
            Some(Layer::Ip) => ", IP layer",
            Some(Layer::Tcp) => ", TCP layer",
            None => "",
        };
        self.plan.iter().try_for_each(|plan| write!(f, "{plan}/"))?;
        write!(f, "{}: {what}{layer}", self.task)?;
        self.direction.map_or(Ok(()), |direction| write!(f, ", {direction}"))
    }
}

impl Section {
    /// The group's values in the order of `by`.
    pub fn group_name(&self, terms: &Terms) -> String {
        let value = |key| match self.group.get(key).cloned().flatten() {
            Some(value) => value,
            None => format!("no {key}"),
        };
        let values: Vec<_> = terms.by.iter().map(value).collect();
        if values.is_empty() { "All lines".to_owned() } else { values.join(", ") }
    }

    /// Its lines and what became of their slots.
    pub fn coverage_words(&self) -> String {
        let slots = &self.coverage.slots;
        let simulated = match self.simulated_lines {
            0 => String::new(),
            some => format!(" ({some} simulated)"),
        };
        let superseded = match self.coverage.superseded {
            0 => String::new(),
            some => format!("; {} left out", count(some, "superseded record")),
        };
        format!(
            "{}{simulated}, {}: {slots}{superseded}",
            count(self.lines.into(), "line"),
            count(slots.planned(), "slot")
        )
    }

    /// The reasons that its slots gave, the commonest first.
    pub fn reason_words(&self) -> String {
        let mut reasons: Vec<_> = self.coverage.reasons.iter().collect();
        reasons.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        reasons
            .iter()
            .map(|(reason, count)| format!("{count} {reason}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// A few sentences on what the report covers.
impl fmt::Display for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Selection { from, to, agent, plan, label } = &self.selection;
        write!(f, "Slots from {} and before {}", or_empty(*from), or_empty(*to))?;
        if let Some(window) = &self.window {
            write!(f, ", {window} local time")?;
        }
        let chosen = [("agent", agent), ("plan", plan)];
        for (key, name) in chosen.iter().filter_map(|(key, name)| Some((key, name.as_ref()?))) {
            write!(f, ", {key}={name}")?;
        }
        label.iter().try_for_each(|label| write!(f, ", {label}"))?;
        if let Some([first, last]) = self.covered {
            write!(f, ". The first is at {first}, and the last at {last}")?;
        }
        write!(
            f,
            ". The peak is {} local time. Under {} is thin.",
            self.peak,
            count(self.min_lines.into(), "line")
        )?;
        f.write_str(match self.profile {
            Some(Profile::Fcc) => " Modelled on the FCC's Measuring Broadband America.",
            Some(Profile::Caf) => " Modelled on the FCC's CAF performance testing.",
            Some(Profile::Bead) => " Modelled on NTIA's BEAD performance testing.",
            _ => "",
        })?;
        self.weight.iter().try_for_each(|label| write!(f, " Lines are weighted by {label}."))?;
        self.why_no_verdicts().map_or(Ok(()), |why| write!(f, " No verdict is given: {why}."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_makes_a_little_into_none_or_nearly_all_into_all() {
        let shares = [0.0, 0.000_02, 0.0123, 0.5, 0.9996, 1.0, 1.042];
        assert_eq!(
            shares.map(percent),
            ["0%", "0.002%", "1.23%", "50.0%", "99.96%", "100.0%", "104.2%"]
        );
        assert_eq!(number(94_960_000.0, Unit::Bps), "95.0 Mbit/s");
    }
}
