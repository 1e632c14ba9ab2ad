//! The figures of a group of lines, from those of each line.

use std::sync::Arc;

use crate::column::Column;
use crate::figures::{Definition, Figures};
use crate::line::LineFigure;
use crate::sample::Sample;
use crate::value::Value;
use crate::{Compliance, Coverage, Figure, Section, Series, Terms, Unit, Verdict};

/// The rounding error allowed when a sum of shares is compared with a limit.
const ROUNDING: f64 = 1e-9;

pub(crate) struct Group {
    lines: u32,
    simulated_lines: u32,
    pub(crate) coverage: Coverage,
    figures: Arc<Figures>,
    /// For each of those figures.
    by_figure: Vec<Lines>,
}

/// One figure of each line in a group.
#[derive(Default)]
struct Lines {
    values: Vec<Value>,
    plain: Vec<f64>,
    first_interval: Option<[f64; 2]>,
    slots: u64,
    known: u64,
    borrowed: u64,
}

impl Group {
    pub(crate) fn new(figures: Arc<Figures>) -> Self {
        Self {
            lines: 0,
            simulated_lines: 0,
            coverage: Coverage::default(),
            by_figure: figures.definitions.iter().map(|_| Lines::default()).collect(),
            figures,
        }
    }

    pub(crate) fn into_section(
        self,
        series: Series,
        values: Vec<Option<String>>,
        terms: &Terms,
    ) -> Section {
        let figures = (self.figures.definitions.iter().zip(&self.by_figure))
            .filter_map(|((definition, _), lines)| lines.figure(definition, terms.min_lines));
        Section {
            group: terms.by.iter().cloned().zip(values).collect(),
            series,
            lines: self.lines,
            simulated_lines: self.simulated_lines,
            figures: figures.collect(),
            coverage: self.coverage,
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.lines += other.lines;
        self.simulated_lines += other.simulated_lines;
        self.coverage.merge(other.coverage);
        for (own, other) in self.by_figure.iter_mut().zip(other.by_figure) {
            own.values.extend(other.values);
            own.plain.extend(other.plain);
            own.first_interval = own.first_interval.or(other.first_interval);
            own.slots += other.slots;
            own.known += other.known;
            own.borrowed += other.borrowed;
        }
    }

    /// Takes one line's columns, and returns how many figures of the line it keeps.
    pub(crate) fn add(&mut self, columns: &[Column], is_simulated: bool) -> usize {
        self.lines += 1;
        self.simulated_lines += u32::from(is_simulated);
        for ((definition, column), lines) in
            self.figures.definitions.iter().zip(&mut self.by_figure)
        {
            let slots = columns[*column].tallies();
            let Some(line) = LineFigure::new(definition, slots, lines.values.is_empty()) else {
                continue;
            };
            lines.values.push(line.value);
            lines.plain.extend(line.plain);
            lines.first_interval = line.interval;
            lines.slots += line.slots;
            lines.known += line.known;
            lines.borrowed += line.borrowed;
        }
        self.by_figure.len()
    }
}

impl Lines {
    /// A line with no result counts in the bounds, but not in the estimate. The confidence interval
    /// comes from the variation between lines, or for a single line between its results.
    fn figure(&self, definition: &Definition, min_lines: u32) -> Option<Figure> {
        let statistic = |sample: &Sample| sample.value(definition.statistic);
        let low = statistic(&Sample::even(self.values.iter().map(|value| value.low))?);
        let high = statistic(&Sample::even(self.values.iter().map(|value| value.high))?);
        let estimates = self.values.iter().filter_map(|value| value.known);
        let lines_known = estimates.clone().count() as u32;
        let estimates = Sample::even(estimates);
        let estimate = estimates.as_ref().map(|sample| statistic(sample).max(low).min(high));
        let interval = match self.values.len() {
            1 => self.first_interval,
            _ => estimates.and_then(|sample| sample.interval(definition.statistic, self.known)),
        };
        let is_share_of_whole = definition.is_lower_better && definition.unit == Unit::Ratio;
        let ceiling = if is_share_of_whole { 1.0 } else { f64::INFINITY };
        let [worst, best] = if definition.is_lower_better { [high, low] } else { [low, high] };
        let verdict = |required: f64| match required - ROUNDING {
            least if worst >= least => Verdict::Pass,
            least if best < least => Verdict::Fail,
            _ => Verdict::CannotTell,
        };
        Some(Figure {
            name: definition.name.to_string(),
            title: definition.title.to_string(),
            unit: definition.unit,
            estimate,
            interval: interval
                .zip(estimate)
                .map(|([from, to], estimate)| [from.min(estimate), to.max(estimate).min(ceiling)]),
            worst: Some(worst).filter(|bound| bound.is_finite()),
            best: Some(best).filter(|bound| bound.is_finite()),
            plain: Sample::even(self.plain.iter().copied()).as_ref().map(statistic),
            lines: self.values.len() as u32,
            lines_known,
            thin: lines_known < min_lines,
            slots: self.slots,
            slots_known: self.known,
            slots_borrowed: self.borrowed,
            compliance: definition
                .required
                .map(|required| Compliance { required, verdict: verdict(required) }),
        })
    }
}
