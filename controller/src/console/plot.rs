//! A week of one line's results, a chart for each task.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use linegauge_report::render::{number, round_up};
use linegauge_report::{Entry, Reading, Series, Unit};

use super::grid::DAYS;

/// The size of the area inside the axes, in the template's units.
const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 120.0;

/// The time that one unit of the width stands for.
const STEP_SECONDS: i64 = DAYS * 86_400 / WIDTH as i64;

#[derive(Default)]
pub(super) struct Plots(BTreeMap<Series, Readings>);

/// A series' slots. Of those that would be drawn on one spot, only the first is kept.
#[derive(Default)]
struct Readings {
    kept: Vec<(Timestamp, Reading)>,
    spots: HashSet<(i64, [Option<u64>; 2])>,
    slots: u64,
    measured: u64,
    /// The least and the greatest result.
    range: Option<(f64, f64)>,
}

impl Readings {
    fn add(&mut self, slot: Timestamp, reading: Reading) {
        self.slots += 1;
        if let Some(value) = reading.value {
            self.measured += 1;
            let (least, most) = self.range.unwrap_or((value, value));
            self.range = Some((least.min(value), most.max(value)));
        }
        // Eight binary digits are finer than the height.
        let height = |value: Option<f64>| value.map(|value| value.to_bits() >> 44);
        let heights = [reading.value, reading.advertised_bps].map(height);
        if self.spots.insert((slot.as_second() / STEP_SECONDS, heights)) {
            self.kept.push((slot, reading));
        }
    }
}

pub(super) struct Plot {
    pub(super) series: Series,
    /// The heights of the rules, with their values.
    pub(super) rules: Vec<(f64, String)>,
    pub(super) days: Vec<(f64, String)>,
    /// SVG paths: a dot for each result, and a tick for each slot without one.
    pub(super) results: String,
    pub(super) gaps: String,
    /// The advertised rate, which steps where the tier changes.
    pub(super) advertised: String,
    pub(super) summary: String,
}

impl Plots {
    pub(super) fn add(&mut self, entry: &Entry<'_>) {
        for (series, reading) in entry.readings() {
            self.0.entry(series).or_default().add(entry.record.slot, reading);
        }
    }

    pub(super) fn draw(self, week: Range<Timestamp>, first_day: Date) -> Vec<Plot> {
        let x = |time: Timestamp| {
            WIDTH
                * time
                    .duration_since(week.start)
                    .div_duration_f64(week.end.duration_since(week.start))
        };
        let days = first_day.series(1.day()).zip(0..DAYS);
        let days: Vec<_> = days
            .map(|(day, index)| {
                (WIDTH * index as f64 / DAYS as f64, day.strftime("%a %-d").to_string())
            })
            .collect();
        let plot = |(series, readings)| Plot::new(series, readings, x, days.clone());
        self.0.into_iter().map(plot).collect()
    }
}

impl Plot {
    fn new(
        series: Series,
        all: Readings,
        x: impl Fn(Timestamp) -> f64,
        days: Vec<(f64, String)>,
    ) -> Self {
        let readings: Vec<_> = all.kept.iter().map(|(time, reading)| (x(*time), reading)).collect();
        let unit = readings.first().map_or(Unit::Ratio, |(_, reading)| reading.unit);
        let values = || readings.iter().filter_map(|(_, reading)| reading.value);
        let advertised =
            || readings.iter().filter_map(|(x, reading)| Some((*x, reading.advertised_bps?)));
        let top = round_up(values().chain(advertised().map(|(_, bps)| bps)).fold(0.0, f64::max));
        let y = |value: f64| HEIGHT * (1.0 - value / top);
        let range = all.range.map(|(least, most)| {
            format!(", from {} to {}", number(least, unit), number(most, unit))
        });
        Self {
            rules: [0.0, top / 2.0, top].map(|value| (y(value), number(value, unit))).into(),
            results: path(
                readings
                    .iter()
                    .filter_map(|(x, reading)| Some(format!("M{x:.0} {:.0}h0", y(reading.value?)))),
            ),
            gaps: path(
                readings
                    .iter()
                    .filter(|(_, reading)| reading.value.is_none())
                    .map(|(x, _)| format!("M{x:.0} {}v5", HEIGHT + 2.0)),
            ),
            advertised: path(advertised().map(|(x, bps)| format!("L{x:.0} {:.0}", y(bps))))
                .replacen('L', "M", 1),
            summary: format!(
                "{} of {} slots measured{}",
                all.measured,
                all.slots,
                range.unwrap_or_default()
            ),
            series,
            days,
        }
    }
}

/// A week of tests each minute has many that fall on the same spot.
fn path(steps: impl Iterator<Item = String>) -> String {
    let mut seen = HashSet::new();
    steps.filter(|step| seen.insert(step.clone())).collect()
}
