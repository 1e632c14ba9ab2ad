//! Reweighting one line's results to its planned slots.
//!
//! Slots are stratified by local hour and kind of day. A stratum's results share the weight of its
//! unknown slots equally. A stratum with no result borrows from the most similar ones.

/// 24 hours, of two kinds of day, in the peak or out of it.
const STRATA: usize = 96;

/// A group of slots that are assumed to be similar.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stratum {
    pub(crate) hour: u8,
    pub(crate) is_weekend: bool,
    pub(crate) is_peak: bool,
}

impl Stratum {
    /// Of an hour that is counted from a Monday's midnight.
    pub(crate) fn of_hour(hour: i64, is_peak: bool) -> Self {
        let is_weekend = hour.div_euclid(24).rem_euclid(7) >= 5;
        Self { hour: hour.rem_euclid(24) as u8, is_weekend, is_peak }
    }

    fn index(self) -> usize {
        usize::from(self.hour) * 4 + usize::from(self.is_weekend) * 2 + usize::from(self.is_peak)
    }

    fn at(index: usize) -> Self {
        Self { hour: (index / 4) as u8, is_weekend: index & 2 > 0, is_peak: index & 1 > 0 }
    }

    /// How dissimilar two strata are. Peak against off-peak counts most, since the hour before the
    /// peak does not predict the first hour of it.
    fn distance(self, other: Self) -> (bool, u8, bool) {
        let hours = self.hour.abs_diff(other.hour);
        (self.is_peak != other.is_peak, hours.min(24 - hours), self.is_weekend != other.is_weekend)
    }
}

/// How much time a slot of each stratum stands for, in any unit.
pub(crate) struct Lengths([f64; STRATA]);

impl Lengths {
    pub(crate) const EQUAL: Self = Self([1.0; STRATA]);

    /// From numbers of slots, each with the time that they stand for together.
    pub(crate) fn new(parts: impl Iterator<Item = (Stratum, f64, f64)>) -> Self {
        let mut sums = [(0.0, 0.0); STRATA];
        for (stratum, slots, time) in parts {
            sums[stratum.index()].0 += slots;
            sums[stratum.index()].1 += time;
        }
        Self(sums.map(|(slots, time)| if slots > 0.0 { time / slots } else { 0.0 }))
    }

    /// Scaled so that the mean of these slots is 1, as percentiles need. `None` if they are equal.
    pub(crate) fn among(
        &self,
        slots: impl Iterator<Item = (Stratum, u32)> + Clone,
    ) -> Option<Self> {
        const ROUNDING: f64 = 1e-9;
        let first = self.of(slots.clone().next()?.0);
        slots.clone().find(|(stratum, _)| (self.of(*stratum) - first).abs() > ROUNDING * first)?;
        let (time, count) = slots.fold((0.0, 0.0), |(time, count), (stratum, slots)| {
            (time + self.of(stratum) * f64::from(slots), count + f64::from(slots))
        });
        Some(Self(self.0.map(|length| length * count / time)))
    }

    pub(crate) fn of(&self, stratum: Stratum) -> f64 {
        self.0[stratum.index()]
    }
}

pub(crate) struct Weights {
    /// The length of the slots that each result of a stratum represents, its own included.
    of_stratum: [f64; STRATA],
    /// The number of slots that are imputed from other hours, or not at all.
    pub(crate) borrowed: u64,
}

impl Weights {
    /// From the planned slots: their stratum, whether their value is known, and how many they are.
    pub(crate) fn new(
        slots: impl Iterator<Item = (Stratum, bool, u32)>,
        lengths: &Lengths,
    ) -> Self {
        let mut known = [0_u64; STRATA];
        let mut unknown = [0_u64; STRATA];
        for (stratum, is_known, count) in slots {
            let counts = if is_known { &mut known } else { &mut unknown };
            counts[stratum.index()] += u64::from(count);
        }
        let mut weights = Self { of_stratum: lengths.0, borrowed: 0 };
        for (index, gaps) in unknown.into_iter().enumerate().filter(|(_, gaps)| *gaps > 0) {
            let distance = |other: &usize| Stratum::at(index).distance(Stratum::at(*other));
            let candidates = if known[index] > 0 { index..index + 1 } else { 0..STRATA };
            let candidates = candidates.filter(|other| known[*other] > 0);
            let least = candidates.clone().map(|other| distance(&other)).min();
            let donors = candidates.filter(|other| Some(distance(other)) == least);
            let results: u64 = donors.clone().map(|donor| known[donor]).sum();
            let share = gaps as f64 * lengths.0[index] / results as f64;
            donors.for_each(|donor| weights.of_stratum[donor] += share);
            if !matches!(least, Some((false, 0, _))) {
                weights.borrowed += gaps;
            }
        }
        weights
    }

    /// The weight of a result in a stratum that has one.
    pub(crate) fn of(&self, stratum: Stratum) -> f64 {
        self.of_stratum[stratum.index()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(hour: u8) -> Stratum {
        Stratum { hour, is_weekend: false, is_peak: (19..23).contains(&hour) }
    }

    #[test]
    fn results_stand_in_for_the_gaps_of_their_own_hour() {
        let slots = [(4, true), (4, true), (4, false), (20, true), (20, false), (20, false)];
        let weights = Weights::new(
            slots.into_iter().map(|(hour, is_known)| (at(hour), is_known, 1)),
            &Lengths::EQUAL,
        );
        assert_eq!((weights.of(at(4)), weights.of(at(20)), weights.borrowed), (1.5, 3.0, 0));
    }

    #[test]
    fn an_hour_with_no_result_borrows_from_its_own_side_of_the_peak_and_across_midnight() {
        let slots = [(18, true), (19, false), (22, true), (23, false), (1, true)];
        let weights = Weights::new(
            slots.into_iter().map(|(hour, is_known)| (at(hour), is_known, 1)),
            &Lengths::EQUAL,
        );
        assert_eq!([18, 22, 1].map(|hour| weights.of(at(hour))), [1.0, 2.0, 2.0]);
        assert_eq!(weights.borrowed, 2);
    }
}
