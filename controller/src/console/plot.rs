//! A week of one line's results, a chart for each task.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use linegauge_report::render::{number, round_up};
use linegauge_report::{Entry, Reading, Series, Unit};

use super::grid::DAYS;

/// The size of the area inside the axes, in the template's units.
const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 120.0;

#[derive(Default)]
pub(super) struct Plots(BTreeMap<Series, Vec<(Timestamp, Reading)>>);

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
            self.0.entry(series).or_default().push((entry.record.slot, reading));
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
        let plot = |(series, readings): (Series, Vec<(Timestamp, Reading)>)| {
            Plot::new(
                series,
                &readings.into_iter().map(|(time, reading)| (x(time), reading)).collect::<Vec<_>>(),
                days.clone(),
            )
        };
        self.0.into_iter().map(plot).collect()
    }
}

impl Plot {
    fn new(series: Series, readings: &[(f64, Reading)], days: Vec<(f64, String)>) -> Self {
        let unit = readings.first().map_or(Unit::Ratio, |(_, reading)| reading.unit);
        let values = || readings.iter().filter_map(|(_, reading)| reading.value);
        let advertised =
            || readings.iter().filter_map(|(x, reading)| Some((*x, reading.advertised_bps?)));
        let top = round_up(values().chain(advertised().map(|(_, bps)| bps)).fold(0.0, f64::max));
        let y = |value: f64| HEIGHT * (1.0 - value / top);
        let range = values().reduce(f64::min).zip(values().reduce(f64::max));
        let range = range.map(|(least, most)| {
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
                values().count(),
                readings.len(),
                range.unwrap_or_default()
            ),
            series,
            days,
        }
    }
}

/// A week of tests each minute has many that fall on the same spot.
fn path(steps: impl Iterator<Item = String>) -> String {
    let mut seen = std::collections::HashSet::new();
    steps.filter(|step| seen.insert(step.clone())).collect()
}
