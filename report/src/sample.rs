//! Means and quantiles of weighted values, with their confidence intervals.

use statrs::distribution::{Beta, Binomial, ContinuousCDF, DiscreteCDF, Normal, StudentsT};

/// What a 95% interval leaves out on each side.
const TAIL: f64 = 0.025;
/// Weights below this are rounding error, and must not let an infinite value into a quantile.
const EPSILON: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Statistic {
    Mean,
    /// The mean of values from 0 to 1, such as shares of tests.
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

    /// Of values, their weights and how often each occurs. A mean needs no sorting.
    pub(crate) fn of_weighted(self, values: impl Iterator<Item = (f64, f64, u32)>) -> Option<f64> {
        if matches!(self, Self::Quantile(_)) {
            return Some(Sample::repeated(values)?.value(self));
        }
        let (sum, total) = values.fold((0.0, 0.0), |(sum, total), (value, weight, count)| {
            let weight = weight * f64::from(count);
            (sum + value * weight, total + weight)
        });
        (total > 0.0).then(|| sum / total)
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
    /// In rising order.
    values: Vec<Weighted>,
}

struct Weighted {
    value: f64,
    /// Of each occurrence.
    weight: f64,
    count: f64,
}

impl Sample {
    /// From values, their weights, and how often each occurs.
    pub(crate) fn repeated(given: impl IntoIterator<Item = (f64, f64, u32)>) -> Option<Self> {
        let weigh = |(value, weight, count)| Weighted { value, weight, count: f64::from(count) };
        let mut values: Vec<_> = given.into_iter().map(weigh).collect();
        // Sums must not depend on the order in which lines were added.
        values.sort_unstable_by(|a, b| {
            a.value.total_cmp(&b.value).then(a.weight.total_cmp(&b.weight))
        });
        (!values.is_empty()).then_some(Self { values })
    }

    /// From values and their weights, whose scale does not matter.
    pub(crate) fn weighted(given: impl IntoIterator<Item = (f64, f64)>) -> Option<Self> {
        let mut sample =
            Self::repeated(given.into_iter().map(|(value, weight)| (value, weight, 1)))?;
        let mean = sample.total() / sample.values.len() as f64;
        sample.values.iter_mut().for_each(|each| each.weight /= mean);
        Some(sample)
    }

    #[cfg(test)]
    fn even(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::weighted(values.into_iter().map(|value| (value, 1.0)))
    }

    pub(crate) fn value(&self, statistic: Statistic) -> f64 {
        match statistic {
            Statistic::Mean | Statistic::Proportion => self.mean(),
            Statistic::Quantile(share) => self.quantile(share),
        }
    }

    /// The 95% interval, if there are enough values for one.
    pub(crate) fn interval(&self, statistic: Statistic) -> Option<[f64; 2]> {
        match statistic {
            Statistic::Mean => {
                self.margin().map(|margin| [(self.mean() - margin).max(0.0), self.mean() + margin])
            }
            Statistic::Proportion => self.proportion_interval(),
            Statistic::Quantile(share) => self.quantile_interval(share),
        }
    }

    fn sum(&self, term: impl Fn(&Weighted) -> f64) -> f64 {
        self.values.iter().map(|each| term(each) * each.count).sum()
    }

    fn total(&self) -> f64 {
        self.sum(|each| each.weight)
    }

    /// Kish's effective size: as many equal weights would give the same precision.
    fn effective_size(&self) -> f64 {
        self.total().powi(2) / self.sum(|each| each.weight.powi(2))
    }

    fn mean(&self) -> f64 {
        self.sum(|each| each.value * each.weight) / self.total()
    }

    /// The variance of the values, with each counted by the square of its weight, as it is in the
    /// variance of a weighted mean (Taylor linearisation).
    fn variance(&self) -> f64 {
        let mean = self.mean();
        self.sum(|each| (each.weight * (each.value - mean)).powi(2))
            / self.sum(|each| each.weight.powi(2))
    }

    /// Interpolates between ranks as a spreadsheet's PERCENTILE does, with each value repeated as
    /// often as its weight says.
    fn quantile(&self, share: f64) -> f64 {
        let from = share * (self.total() - 1.0);
        let mut below = 0.0;
        let mut sum = 0.0;
        let mut covered = 0.0;
        for Weighted { value, weight, count } in &self.values {
            let weight = weight * count;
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
        let size = self.effective_size();
        let student = StudentsT::new(0.0, 1.0, size - 1.0).ok().filter(|_| size > 1.99)?;
        Some(student.inverse_cdf(1.0 - TAIL) * (self.variance() / (size - 1.0)).sqrt())
    }

    /// Five lines that all pass say little of a population in which one in ten fails, however many
    /// tests they ran. So each end allows for one more value, at 0 or at 1, and is a quantile of
    /// the mean under uniformly random weights (Gaffke's bound). That mean is taken to have a beta
    /// distribution, which for values of 0 and 1 gives Clopper and Pearson's interval exactly.
    fn proportion_interval(&self) -> Option<[f64; 2]> {
        let size = Some(self.effective_size()).filter(|size| *size > 1.01)?;
        let share = self.mean();
        let variance = self.variance();
        let [least, most] = [self.values.first()?.value, self.values.last()?.value];
        let end = |unseen: f64, tail: f64| {
            let from = least.min(unseen);
            let range = most.max(unseen) - from;
            let mean = (size * share + unseen) / (size + 1.0);
            let squares = size * (variance + (share - mean).powi(2)) + (unseen - mean).powi(2);
            let place = (mean - from) / range;
            let variance_of_mean = squares / (size + 1.0) / (size + 2.0) / range.powi(2);
            let shape = (place * (1.0 - place) / variance_of_mean - 1.0).max(size + 1.0);
            beta_quantile(shape * place, shape * (1.0 - place), tail)
                .map_or(unseen, |quantile| from + range * quantile)
        };
        Some([end(0.0, TAIL).min(share), end(1.0, 1.0 - TAIL).max(share)])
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

/// By bisection, which ends whatever the shapes are. Where both are large the distribution's own
/// function converges badly, and the normal one is as good.
fn beta_quantile(a: f64, b: f64, chance: f64) -> Option<f64> {
    const NEARLY_NORMAL: f64 = 1000.0;
    let beta = Beta::new(a, b).ok()?;
    if a.min(b) > NEARLY_NORMAL {
        let mean = a / (a + b);
        let normal = Normal::new(mean, (mean * (1.0 - mean) / (a + b + 1.0)).sqrt()).ok()?;
        return Some(normal.inverse_cdf(chance));
    }
    let mut low = 0.0_f64;
    let mut high = 1.0;
    for _ in 0..32 {
        let middle = low.midpoint(high);
        if beta.cdf(middle) < chance { low = middle } else { high = middle }
    }
    Some(low.midpoint(high))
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
        assert_close(repeated.interval(Mean).unwrap(), sample.interval(Mean).unwrap());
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
        assert_close(counting(10).interval(Mean).unwrap(), [3.334, 7.666]);
        assert_close(counting(100).interval(Quantile(0.5)).unwrap(), [40.0, 61.0]);
        assert_close(counting(6).interval(Quantile(0.5)).unwrap(), [1.0, 6.0]);
        let all_pass = Sample::even([1.0; 10]).unwrap();
        assert_close(all_pass.interval(Proportion).unwrap(), [0.6915, 1.0]);
        let passing = |passes, of| Sample::even((0..of).map(|at| f64::from(at < passes))).unwrap();
        assert_close(passing(3, 10).interval(Proportion).unwrap(), [0.0667, 0.6525]);
        assert_close(passing(5000, 10_000).interval(Proportion).unwrap(), [0.4902, 0.5098]);
    }

    #[test]
    fn too_few_values_give_no_interval() {
        assert_eq!(counting(1).interval(Mean), None);
        assert_eq!(counting(5).interval(Quantile(0.5)), None);
        assert_eq!(counting(16).interval(Quantile(0.2)), None);
        assert!(counting(17).interval(Quantile(0.2)).is_some());
    }
}
