//! Means and quantiles of weighted values, with their confidence intervals.

use statrs::distribution::{Beta, Binomial, ContinuousCDF, DiscreteCDF, StudentsT};

/// What a 95% interval leaves out on each side.
const TAIL: f64 = 0.025;
/// Weights below this are rounding error, and must not let an infinite value into a quantile.
const EPSILON: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Statistic {
    Mean,
    /// The mean of values from 0 to 1 that are shares of tests.
    Proportion,
    Quantile(f64),
}

impl Statistic {
    /// Of values and how often each occurs, without sorting them all.
    pub(crate) fn of(self, values: impl Iterator<Item = (f64, u32)>) -> Option<f64> {
        let Self::Quantile(share) = self else {
            let (sum, total) = values.fold((0.0, 0.0), |(sum, total), (value, count)| {
                (sum + value * f64::from(count), total + f64::from(count))
            });
            return (total > 0.0).then(|| sum / total);
        };
        let mut values: Vec<_> = values.collect();
        let rank = share * occurrences(&values).checked_sub(1)? as f64 + EPSILON;
        Some(match (rank.fract() - EPSILON, select(&mut values, rank as u64)) {
            (part, (below, Some(above))) if part > EPSILON => below * (1.0 - part) + above * part,
            (_, (below, _)) => below,
        })
    }
}

fn occurrences(values: &[(f64, u32)]) -> u64 {
    values.iter().map(|(_, count)| u64::from(*count)).sum()
}

/// The value of a rank, counted from 0 with each value as often as it occurs, and that of the next.
fn select(mut values: &mut [(f64, u32)], mut rank: u64) -> (f64, Option<f64>) {
    let mut next = None;
    // Where each occurs once, this first guess is right.
    let mut guess = (rank as usize).min(values.len() - 1);
    loop {
        let (below, &mut (value, count), above) =
            values.select_nth_unstable_by(guess, |a, b| a.0.total_cmp(&b.0));
        let start = occurrences(below);
        let end = start + u64::from(count);
        if rank < start {
            next = Some(value);
            values = below;
        } else if rank >= end {
            rank -= end;
            values = above;
        } else if rank + 1 < end {
            return (value, Some(value));
        } else {
            return (value, above.iter().map(|(value, _)| *value).reduce(f64::min).or(next));
        }
        guess = values.len() / 2;
    }
}

/// Values that each stand for one or more slots or lines. Never empty.
pub(crate) struct Sample {
    /// In rising order, each with the weight of all its occurrences.
    values: Vec<(f64, f64)>,
    /// The sum of the squares of each occurrence's weight.
    squares: f64,
}

impl Sample {
    /// From values, their weights, and how often each occurs.
    pub(crate) fn repeated(given: impl IntoIterator<Item = (f64, f64, u32)>) -> Option<Self> {
        let mut squares = 0.0;
        let weigh = |(value, weight, count): (f64, f64, u32)| {
            squares += weight.powi(2) * f64::from(count);
            (value, weight * f64::from(count))
        };
        let mut values: Vec<_> = given.into_iter().map(weigh).collect();
        values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        (!values.is_empty()).then_some(Self { values, squares })
    }

    pub(crate) fn even(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::repeated(values.into_iter().map(|value| (value, 1.0, 1)))
    }

    pub(crate) fn value(&self, statistic: Statistic) -> f64 {
        match statistic {
            Statistic::Mean | Statistic::Proportion => self.mean(),
            Statistic::Quantile(share) => self.quantile(share),
        }
    }

    /// The 95% interval, if there are enough values for one. `tests` is how many results lie
    /// behind the values.
    pub(crate) fn interval(&self, statistic: Statistic, tests: u64) -> Option<[f64; 2]> {
        match statistic {
            Statistic::Mean => {
                self.margin().map(|margin| [(self.mean() - margin).max(0.0), self.mean() + margin])
            }
            Statistic::Proportion => self.proportion_interval(tests as f64),
            Statistic::Quantile(share) => self.quantile_interval(share),
        }
    }

    fn total(&self) -> f64 {
        self.values.iter().map(|(_, weight)| weight).sum()
    }

    /// Kish's effective size: as many equal weights would give the same precision.
    fn effective_size(&self) -> f64 {
        self.total().powi(2) / self.squares
    }

    fn mean(&self) -> f64 {
        self.values.iter().map(|(value, weight)| value * weight).sum::<f64>() / self.total()
    }

    /// Interpolates between ranks as a spreadsheet's PERCENTILE does, with each value repeated as
    /// often as its weight says.
    fn quantile(&self, share: f64) -> f64 {
        let from = share * (self.total() - 1.0);
        let mut below = 0.0;
        let mut sum = 0.0;
        let mut covered = 0.0;
        for (value, weight) in &self.values {
            let overlap = f64::min(below + weight, from + 1.0) - from.max(below);
            if overlap > EPSILON {
                sum += overlap * value;
                covered += overlap;
            }
            below += weight;
        }
        sum / covered
    }

    /// Half the width of Student's interval for the mean.
    fn margin(&self) -> Option<f64> {
        let mean = self.mean();
        let size = self.effective_size();
        let student = StudentsT::new(0.0, 1.0, size - 1.0).ok().filter(|_| size > 1.99)?;
        let squares: f64 =
            self.values.iter().map(|(value, weight)| weight * (value - mean).powi(2)).sum();
        Some(student.inverse_cdf(1.0 - TAIL) * (squares / self.total() / (size - 1.0)).sqrt())
    }

    /// Korn and Graubard's interval: Clopper and Pearson's, for as many independent tests as would
    /// give Student's margin. Unlike that, it does not shrink to nothing when all tests agree.
    fn proportion_interval(&self, tests: f64) -> Option<[f64; 2]> {
        const NORMAL_MARGIN: f64 = 1.96;
        let share = self.mean().clamp(0.0, 1.0);
        let margin = self.margin()?;
        let independent = share * (1.0 - share) * (NORMAL_MARGIN / margin).powi(2);
        let size = if independent > 0.0 { independent.min(tests) } else { tests };
        let passes = size * share;
        let failures = size * (1.0 - share);
        let end = |a, b, tail| Beta::new(a, b).ok().map(|beta| beta.inverse_cdf(tail));
        Some([
            end(passes, failures + 1.0, TAIL).unwrap_or(0.0).min(share),
            end(passes + 1.0, failures, 1.0 - TAIL).unwrap_or(1.0).max(share),
        ])
    }

    /// A distribution-free interval, between ranks from the binomial distribution. A median needs 6
    /// values, and a 20th percentile 17.
    fn quantile_interval(&self, share: f64) -> Option<[f64; 2]> {
        let size = self.effective_size().round();
        let below = Binomial::new(share, size as u64).ok()?;
        let [low, high] =
            [TAIL, 1.0 - TAIL].map(|tail| inverse_cdf(&below, size as u64, tail) as f64);
        (low >= 1.0 && high < size).then(|| {
            [self.quantile((low - 1.0) / (size - 1.0)), self.quantile(high / (size - 1.0))]
        })
    }
}

/// The smallest count at which the cumulative distribution reaches `chance`.
fn inverse_cdf(counts: &Binomial, most: u64, chance: f64) -> u64 {
    let mut low = 0;
    let mut high = most;
    while low < high {
        let middle = low.midpoint(high);
        if counts.cdf(middle) < chance { low = middle + 1 } else { high = middle }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::Statistic::*;
    use super::*;

    fn counting(to: u32) -> Sample {
        Sample::even((1..=to).map(f64::from)).unwrap()
    }

    #[track_caller]
    fn assert_close(found: [f64; 2], expected: [f64; 2]) {
        assert!((0..2).all(|end| (found[end] - expected[end]).abs() < 1e-3), "{found:?}");
    }

    #[test]
    fn quantiles_interpolate_as_spreadsheets_do() {
        let sample = Sample::even([40.0, 10.0, 20.0, 30.0]).unwrap();
        assert_close([sample.value(Quantile(0.2)), sample.value(Quantile(0.5))], [16.0, 25.0]);
    }

    #[test]
    fn a_weight_counts_as_that_many_copies() {
        let weighted = Sample::repeated([(1.0, 3.0, 1), (5.0, 1.0, 1), (9.0, 2.0, 1)]).unwrap();
        let copies = Sample::even([1.0, 1.0, 1.0, 5.0, 9.0, 9.0]).unwrap();
        for statistic in [Mean, Quantile(0.2), Quantile(0.5), Quantile(0.7)] {
            assert!((weighted.value(statistic) - copies.value(statistic)).abs() < 1e-12);
            let direct = statistic.of([(9.0, 2), (1.0, 3), (5.0, 1)].into_iter()).unwrap();
            assert!((direct - copies.value(statistic)).abs() < 1e-12);
        }
    }

    #[test]
    fn a_count_is_as_good_as_that_many_copies_at_every_rank() {
        let counted = [(7.0, 1), (2.0, 40), (9.0, 3), (4.0, 1), (1.0, 2), (8.0, 1), (3.0, 5)];
        let copies = || counted.iter().flat_map(|(value, count)| vec![*value; *count as usize]);
        let sample = Sample::even(copies()).unwrap();
        for share in (0..=200).map(|step| f64::from(step) / 200.0) {
            let direct = Quantile(share).of(counted.into_iter()).unwrap();
            assert!((direct - sample.value(Quantile(share))).abs() < 1e-9, "{share}");
        }
        let repeated = Sample::repeated(counted.map(|(value, count)| (value, 1.0, count))).unwrap();
        assert_close(repeated.interval(Mean, 53).unwrap(), sample.interval(Mean, 53).unwrap());
    }

    #[test]
    fn an_unbounded_value_reaches_only_the_quantiles_beside_it() {
        let sample = Sample::even([1.0, 2.0, f64::INFINITY]).unwrap();
        assert_eq!(
            [sample.value(Quantile(0.5)), sample.value(Quantile(0.6))],
            [2.0, f64::INFINITY]
        );
    }

    #[test]
    fn intervals_agree_with_the_textbook_tables() {
        // t(9) is 2.262, and the standard error of 1 to 10 is 0.9574.
        assert_close(counting(10).interval(Mean, 10).unwrap(), [3.334, 7.666]);
        assert_close(counting(100).interval(Quantile(0.5), 100).unwrap(), [40.0, 61.0]);
        assert_close(counting(6).interval(Quantile(0.5), 6).unwrap(), [1.0, 6.0]);
        let all_pass = Sample::even([1.0; 10]).unwrap();
        assert_close(all_pass.interval(Proportion, 10).unwrap(), [0.6915, 1.0]);
    }

    #[test]
    fn too_few_values_give_no_interval() {
        assert_eq!(counting(1).interval(Mean, 1), None);
        assert_eq!(counting(5).interval(Quantile(0.5), 5), None);
        assert_eq!(counting(16).interval(Quantile(0.2), 16), None);
        assert!(counting(17).interval(Quantile(0.2), 17).is_some());
    }
}
