//! Splits a test into its modes, the rate levels at which the line ran (RFC 9097 section 6.6). It
//! finds the end of a speed boost from the data.

use std::ops::Range;

/// A level must be this much above the next to be a mode of its own.
const STEP: f64 = 1.05;

/// Two sub-intervals within this ratio are a steady level rather than a transient dip.
const STEADY: f64 = 1.03;

/// Splits rates into modes, each lower than the one before. The sub-interval in which the rate
/// falls goes with the higher mode, so that it cannot raise the lower one's maximum.
pub(super) fn split(rates: &[f64]) -> Vec<Range<usize>> {
    let mut modes = Vec::new();
    let mut end = rates.len();
    let mut steady_end = end;
    while let Some(start) = start_of_last_level(&rates[..steady_end]) {
        modes.push(start..end);
        end = start;
        steady_end = if is_steady(&rates[..end]) { end } else { end - 1 };
    }
    modes.push(0..end);
    modes.reverse();
    modes
}

/// The index at which the final level begins, if there is one and a higher rate came before it.
fn start_of_last_level(rates: &[f64]) -> Option<usize> {
    let [.., previous, last] = *rates else { return None };
    let level = previous.max(last);
    let higher =
        rates.iter().rposition(|rate| *rate > level * STEP).filter(|_| is_steady(rates))?;
    let falling = rates[higher + 1] > level * 1.005 && higher + 3 < rates.len();
    Some(higher + 1 + usize::from(falling))
}

fn is_steady(rates: &[f64]) -> bool {
    matches!(*rates, [.., previous, last] if last > 0.0 && previous.max(last) <= previous.min(last) * STEADY)
}

/// The last mode from the point where it first came near its maximum. This excludes the ramp-up.
pub(super) fn closing_plateau(rates: &[f64]) -> Range<usize> {
    let mode = split(rates).pop().unwrap_or_default();
    let best = rates[mode.clone()].iter().copied().fold(0.0, f64::max);
    let reached = mode.clone().find(|index| rates[*index] * STEP >= best).unwrap_or(mode.start);
    // The first sub-interval near the maximum may still include the end of the ramp-up.
    let climbing = reached + 1 < mode.end && rates[reached] * 1.005 < rates[reached + 1];
    reached + usize::from(climbing)..mode.end
}

/// The median, which a transient dip or burst does not move.
pub(super) fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    let middle = values.len().checked_sub(1)?;
    Some(values[middle / 2].midpoint(values[middle.div_ceil(2)]))
}

#[cfg(test)]
#[expect(clippy::single_range_in_vec_init, reason = "one mode is one range")]
mod tests {
    use super::*;

    #[test]
    fn a_climb_or_a_dip_is_not_a_mode() {
        assert_eq!(split(&[60.0, 100.0, 100.0, 100.0]), [0..4]);
        assert_eq!(split(&[60.0, 100.0, 40.0, 100.0, 100.0]), [0..5]);
        assert_eq!(split(&[60.0, 100.0, 100.0, 40.0]), [0..4]);
        assert_eq!(split(&[60.0]), [0..1]);
    }

    #[test]
    fn a_boost_keeps_the_sub_interval_in_which_it_ends() {
        assert_eq!(split(&[60.0, 100.0, 72.0, 50.0, 50.0]), [0..3, 3..5]);
        assert_eq!(split(&[60.0, 100.0, 52.0, 50.0, 50.0]), [0..3, 3..5]);
        assert_eq!(split(&[70.0, 50.0, 50.0, 50.0]), [0..1, 1..4]);
    }

    #[test]
    fn each_step_down_is_a_mode() {
        assert_eq!(
            split(&[200.0, 200.0, 150.0, 100.0, 100.0, 70.0, 50.0, 50.0]),
            [0..3, 3..6, 6..8]
        );
    }

    #[test]
    fn the_plateau_leaves_out_the_climb_and_keeps_later_dips() {
        assert_eq!(closing_plateau(&[20.0, 97.0, 100.0, 80.0, 100.0]), 2..5);
    }
}
