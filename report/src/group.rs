//! The figures of a group of lines, from those of each line.

use std::sync::Arc;

use crate::figures::{Companion, Definition, Figures, Hours, Rule};
use crate::filing::Filing;
use crate::line::LineFigure;
use crate::part::Finished;
use crate::sample::Sample;
use crate::value::Value;
use crate::{AsFiled, Compliance, Coverage, Figure, Section, Series, Terms, Verdict};

/// The rounding error allowed when a sum of shares is compared with a limit.
const ROUNDING: f64 = 1e-9;

pub(crate) struct Group {
    lines: u32,
    simulated_lines: u32,
    pub(crate) coverage: Coverage,
    pub(crate) filing: Filing,
    figures: Arc<Figures>,
    /// For each of those figures.
    by_figure: Vec<Lines>,
}

/// One figure of each line in a group.
#[derive(Default)]
struct Lines {
    /// Each with its weight.
    values: Vec<(Value, f64)>,
    plain: Vec<(f64, f64)>,
    first_interval: Option<[f64; 2]>,
    slots: u64,
    known: u64,
    borrowed: u64,
}

/// A companion's estimate over all hours, in the peak, and outside it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ByHours([Option<f64>; 3]);

impl ByHours {
    fn during(self, hours: Hours) -> Option<f64> {
        let [all, peak, off_peak] = self.0;
        match hours {
            Hours::All => all,
            Hours::Peak | Hours::PeakOverOffPeak => peak,
            Hours::OffPeak => off_peak,
        }
    }
}

impl Group {
    pub(crate) fn new(figures: Arc<Figures>) -> Self {
        Self {
            lines: 0,
            simulated_lines: 0,
            coverage: Coverage::default(),
            filing: Filing::default(),
            by_figure: figures.definitions.iter().map(|_| Lines::default()).collect(),
            figures,
        }
    }

    fn each_figure(&self) -> impl Iterator<Item = (&Definition, &Lines)> {
        self.figures.definitions.iter().map(|(definition, _)| definition).zip(&self.by_figure)
    }

    pub(crate) fn companion(&self, companion: Companion) -> ByHours {
        ByHours([Hours::All, Hours::Peak, Hours::OffPeak].map(|hours| {
            let (definition, lines) = self
                .each_figure()
                .find(|(each, _)| each.companion == Some(companion) && each.hours == hours)?;
            Some(lines.estimates()?.value(definition.statistic))
        }))
    }

    /// `loss` is what the probes of the same lines found.
    pub(crate) fn into_section(
        self,
        (series, values): (Series, Vec<Option<String>>),
        loss: ByHours,
        terms: &Terms,
        has_verdicts: bool,
    ) -> Section {
        let availability = self.companion(Companion::Availability);
        let listed = self.each_figure().filter(|(definition, _)| definition.is_listed);
        let figures = listed.filter_map(|(definition, lines)| {
            let mut figure = lines.figure(definition, terms.min_lines)?;
            let rule = definition.rule.filter(|_| has_verdicts);
            figure.compliance = rule.map(|rule| compliance(rule, &figure, self.filing));
            if definition.has_companions {
                figure.availability = availability.during(definition.hours);
                figure.loss = loss.during(definition.hours);
            }
            Some(figure)
        });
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
        self.filing.merge(other.filing);
        for (own, other) in self.by_figure.iter_mut().zip(other.by_figure) {
            own.values.extend(other.values);
            own.plain.extend(other.plain);
            own.first_interval = own.first_interval.or(other.first_interval);
            own.slots += other.slots;
            own.known += other.known;
            own.borrowed += other.borrowed;
        }
    }

    /// Takes one line's slots, and returns how many figures of the line it keeps.
    pub(crate) fn add(&mut self, part: &Finished) -> usize {
        self.lines += 1;
        self.simulated_lines += u32::from(part.is_simulated);
        for ((definition, column), lines) in
            self.figures.definitions.iter().zip(&mut self.by_figure)
        {
            let slots = part.columns[*column].tallies();
            let wants_interval = definition.is_listed && lines.values.is_empty();
            let Some(line) = LineFigure::new(definition, slots, &part.lengths, wants_interval)
            else {
                continue;
            };
            // A programme's rule is of a share of all tests, not of a mean of the lines' shares.
            let weight = |tests: u64| part.weight * definition.rule.map_or(1.0, |_| tests as f64);
            lines.values.push((line.value, weight(line.slots)));
            lines.plain.extend(line.plain.map(|plain| (plain, weight(line.known))));
            lines.first_interval = line.interval;
            lines.slots += line.slots;
            lines.known += line.known;
            lines.borrowed += line.borrowed;
        }
        self.by_figure.len()
    }
}

fn compliance(rule: Rule, figure: &Figure, filing: Filing) -> Compliance {
    let required = rule.required();
    let is_met = |share: f64| share >= required - ROUNDING;
    let verdict = match (figure.worst.is_some_and(is_met), figure.best.is_none_or(is_met)) {
        (true, _) => Verdict::Pass,
        (false, true) => Verdict::CannotTell,
        (false, false) => Verdict::Fail,
    };
    let share = if rule == Rule::Availability { figure.plain } else { filing.share() };
    let as_filed = share.map(|share| AsFiled {
        share,
        verdict: if is_met(share) { Verdict::Pass } else { Verdict::Fail },
    });
    Compliance { required, verdict, as_filed }
}

impl Lines {
    fn estimates(&self) -> Option<Sample> {
        Sample::weighted(
            self.values.iter().filter_map(|(value, weight)| Some((value.known?, *weight))),
        )
    }

    /// A line with no result counts in the bounds, but not in the estimate. The confidence interval
    /// comes from the variation between lines, or for a single line between its results.
    fn figure(&self, definition: &Definition, min_lines: u32) -> Option<Figure> {
        let statistic = |sample: &Sample| sample.value(definition.statistic);
        let bound = |end: fn(&Value) -> f64| {
            let ends = self.values.iter().map(|(value, weight)| (end(value), *weight));
            Sample::weighted(ends).as_ref().map(statistic)
        };
        let low = bound(|value| value.low)?;
        let high = bound(|value| value.high)?;
        let lines_known =
            self.values.iter().filter(|(value, _)| value.known.is_some()).count() as u32;
        let estimates = self.estimates();
        let estimate = estimates.as_ref().map(|sample| statistic(sample).max(low).min(high));
        let interval = match self.values.len() {
            1 => self.first_interval,
            _ => estimates.and_then(|sample| sample.interval(definition.statistic)),
        };
        let [worst, best] = if definition.is_lower_better { [high, low] } else { [low, high] };
        Some(Figure {
            name: definition.name.to_string(),
            title: definition.title.to_string(),
            unit: definition.unit,
            estimate,
            interval: interval
                .zip(estimate)
                .map(|([from, to], estimate)| [from.min(estimate), to.max(estimate)]),
            worst: Some(worst).filter(|bound| bound.is_finite()),
            best: Some(best).filter(|bound| bound.is_finite()),
            plain: Sample::weighted(self.plain.iter().copied()).as_ref().map(statistic),
            lines: self.values.len() as u32,
            lines_known,
            thin: lines_known < min_lines,
            slots: self.slots,
            slots_known: self.known,
            slots_borrowed: self.borrowed,
            compliance: None,
            availability: None,
            loss: None,
        })
    }
}
