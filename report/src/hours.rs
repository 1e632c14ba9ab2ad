//! How much time each of a line's slots stands for, so that an hour counts by its length and not by
//! how often a plan tests in it.

use crate::week::Week;
use crate::weights::{Lengths, Stratum};

/// Slots further apart than this say nothing of the hours between them. Spread at random over six
/// hours each, two slots can be this far apart.
const MAX_SPACING_HOURS: i64 = 12;

/// The local hours in which a line had slots.
#[derive(Default)]
pub(crate) struct PlannedHours(Vec<Hour>);

struct Hour {
    /// As [`Week`] counts.
    number: i64,
    /// Outside the peak, and in it.
    slots: [u32; 2],
}

impl Hour {
    fn total(&self) -> f64 {
        self.slots.iter().copied().map(f64::from).sum()
    }
}

impl PlannedHours {
    pub(crate) fn add(&mut self, second: i64, is_peak: bool) {
        let number = second.div_euclid(3600);
        match self.0.last_mut() {
            Some(hour) if hour.number == number => hour.slots[usize::from(is_peak)] += 1,
            _ => self.0.push(Hour { number, slots: [(!is_peak).into(), is_peak.into()] }),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn into_lengths(self, week: &Week) -> Lengths {
        let mut hours = self.0;
        hours.sort_unstable_by_key(|hour| hour.number);
        hours.dedup_by(|later, earlier| {
            let is_same = later.number == earlier.number;
            if is_same {
                earlier.slots = [0, 1].map(|side| earlier.slots[side] + later.slots[side]);
            }
            is_same
        });
        let lengths = lengths(&hours, week);
        Lengths::new(hours.iter().zip(lengths).flat_map(|(hour, length)| {
            [false, true].map(|is_peak| {
                let slots = f64::from(hour.slots[usize::from(is_peak)]);
                (Stratum::of_hour(hour.number, is_peak), slots, length * slots / hour.total())
            })
        }))
    }
}

/// Each hour's own length, and its part of the hours beside it that had no slot.
fn lengths(hours: &[Hour], week: &Week) -> Vec<f64> {
    let Some(last) = hours.len().checked_sub(1) else { return Vec::new() };
    let spacing = |at: usize| hours[at + 1].number - hours[at].number;
    let mut lengths: Vec<_> = hours.iter().map(|hour| week.open_share(hour.number)).collect();

    // The period or the plan may begin or end part of the way through an hour.
    for at in (0..last).filter(|at| spacing(*at) == 1) {
        let ratio = hours[at].total() / hours[at + 1].total();
        if at == 0 || spacing(at - 1) > MAX_SPACING_HOURS {
            lengths[at] = lengths[at].min(ratio);
        }
        if at + 1 == last || spacing(at + 1) > MAX_SPACING_HOURS {
            lengths[at + 1] = lengths[at + 1].min(ratio.recip());
        }
    }

    // The first slot also follows the last, as it would on the next day, so that the two ends get
    // their share.
    let gaps = (0..last).map(|at| (at, at + 1, spacing(at)));
    let gaps = gaps.filter(|(.., spacing)| *spacing <= MAX_SPACING_HOURS);
    let widest = gaps.clone().map(|(.., spacing)| spacing).max().unwrap_or(1);
    let around = (hours[0].number - hours[last].number - 1).rem_euclid(24) + 1;
    for (before, after, spacing) in gaps.chain([(last, 0, around.min(widest))]) {
        for step in 1..spacing {
            let empty = hours[before].number + step;
            // The hour after the peak is more like the night than like the peak.
            let is_unlike =
                |at: usize| week.is_peak_hour(hours[at].number) != week.is_peak_hour(empty);
            let order = (is_unlike(after), spacing - step).cmp(&(is_unlike(before), step));
            let to_before = f64::from(order as i8 + 1) / 2.0;
            lengths[before] += week.open_share(empty) * to_before;
            lengths[after] += week.open_share(empty) * (1.0 - to_before);
        }
    }
    lengths
}
