//! One figure for one line.

use crate::column::Tally;
use crate::figures::{Definition, Hours, Rule};
use crate::sample::Sample;
use crate::value::Value;
use crate::weights::{Lengths, Weights};

pub(crate) struct LineFigure {
    /// The reweighted estimate, between its bounds.
    pub(crate) value: Value,
    pub(crate) plain: Option<f64>,
    pub(crate) interval: Option<[f64; 2]>,
    pub(crate) slots: u64,
    pub(crate) known: u64,
    pub(crate) borrowed: u64,
}

impl LineFigure {
    /// `None` if the figure applies to none of the line's slots. A confidence interval is costly,
    /// so it is computed only for a line that may be the only one in its group.
    pub(crate) fn new(
        definition: &Definition,
        slots: &[Tally],
        lengths: &Lengths,
        wants_interval: bool,
    ) -> Option<Self> {
        let counts_tests = definition.rule.is_some_and(|rule| rule != Rule::Availability);
        let lengths = if counts_tests { &Lengths::EQUAL } else { lengths };
        let during = |is_peak| Self::during(definition, slots, lengths, is_peak, wants_interval);
        match definition.hours {
            Hours::All => during(None),
            Hours::Peak => during(Some(true)),
            Hours::OffPeak => during(Some(false)),
            Hours::PeakOverOffPeak => Some(during(Some(true))?.over(&during(Some(false))?)),
        }
    }

    /// Every statistic is monotonic in each value, so the bounds are the statistic of the slots'
    /// lower bounds and that of their upper bounds.
    fn during(
        definition: &Definition,
        slots: &[Tally],
        lengths: &Lengths,
        is_peak: Option<bool>,
        wants_interval: bool,
    ) -> Option<Self> {
        let tallies = || {
            slots
                .iter()
                .filter(|each| is_peak.is_none_or(|is_peak| is_peak == each.stratum.is_peak))
        };
        let results = || tallies().filter_map(|each| Some((each.known()?, each)));
        let statistic = definition.statistic;
        let uneven = lengths.among(tallies().map(|each| (each.stratum, each.slots)));
        let bound = |end: fn(&Tally) -> f64| match &uneven {
            None => statistic.of(tallies().map(|each| (end(each), each.slots))),
            Some(lengths) => {
                let ends = tallies().map(|each| (end(each), lengths.of(each.stratum), each.slots));
                statistic.of_weighted(ends)
            }
        };
        let low = bound(|each| each.low)?;
        let mut figure = Self {
            value: Value::exactly(low),
            plain: Some(low),
            interval: None,
            slots: tallies().map(|each| u64::from(each.slots)).sum(),
            known: results().map(|(_, each)| u64::from(each.slots)).sum(),
            borrowed: 0,
        };
        if figure.known == figure.slots && uneven.is_none() && !wants_interval {
            return Some(figure);
        }

        let weights = Weights::new(
            tallies().map(|each| (each.stratum, each.known().is_some(), each.slots)),
            uneven.as_ref().unwrap_or(&Lengths::EQUAL),
        );
        let high = bound(|each| each.high)?;
        figure.plain = statistic.of(results().map(|(value, each)| (value, each.slots)));
        let reweighted =
            || results().map(|(value, each)| (value, weights.of(each.stratum), each.slots));
        let known = statistic.of_weighted(reweighted()).map(|value| value.max(low).min(high));
        figure.value = Value { known, low, high };
        if wants_interval {
            figure.interval =
                Sample::repeated(reweighted()).and_then(|sample| sample.interval(statistic));
        }
        figure.borrowed = weights.borrowed;
        Some(figure)
    }

    fn over(self, other: &Self) -> Self {
        let ratio =
            |a: Option<f64>, b: Option<f64>| Some(a? / b?).filter(|ratio| ratio.is_finite());
        let interval = self.interval.zip(other.interval).and_then(|([a, b], [c, d])| {
            Some([ratio(Some(a), Some(d))?, ratio(Some(b), Some(c))?])
        });
        Self {
            value: Value {
                known: ratio(self.value.known, other.value.known),
                low: ratio(Some(self.value.low), Some(other.value.high)).unwrap_or(0.0),
                high: ratio(Some(self.value.high), Some(other.value.low)).unwrap_or(f64::INFINITY),
            },
            plain: ratio(self.plain, other.plain),
            interval,
            slots: self.slots + other.slots,
            known: self.known + other.known,
            borrowed: self.borrowed + other.borrowed,
        }
    }
}
