//! The geometry of a report's charts, which templates draw as SVG.

use askama::Template;
use linegauge_schemas::record::Outcome;

use crate::{Counts, Figure};

/// The fills that tell outcomes apart without colour. A page with an [`HourChart`] needs it once.
pub const PATTERNS: &str = include_str!("../../templates/patterns.svg");

/// Outcomes by hour of the day: 24 bars of equal height, as the inside of an SVG element
/// that is 480 units wide.
#[derive(Template)]
#[template(path = "hours.html")]
pub struct HourChart {
    bars: Vec<Bar>,
}

struct Bar {
    x: usize,
    title: String,
    /// Each outcome with its top and its height.
    parts: Vec<(Outcome, f64, f64)>,
}

impl HourChart {
    const BAR_PITCH: usize = 20;

    /// The chart of a day's hours, from midnight.
    pub fn new(hours: &[Counts; 24], full_height: f64) -> Self {
        let bar = |(hour, counts): (usize, &Counts)| {
            let mut top = full_height;
            let parts = counts.each().into_iter().filter(|(_, count)| *count > 0).map(
                |(outcome, count)| {
                    let height = full_height * count as f64 / counts.planned() as f64;
                    top -= height;
                    (outcome, top, height)
                },
            );
            Bar {
                x: hour * Self::BAR_PITCH,
                title: format!("{hour:02}:00: {counts}"),
                parts: parts.collect(),
            }
        };
        Self {
            bars: hours
                .iter()
                .enumerate()
                .filter(|(_, counts)| counts.planned() > 0)
                .map(bar)
                .collect(),
        }
    }
}

/// A scale from zero that is shared by the groups of one figure.
pub(super) struct Scale {
    pub(super) end: f64,
}

/// Where a figure's marks lie, from 0 to 100.
pub(super) struct Marks {
    pub(super) bounds: [f64; 2],
    /// Whether the upper bound is beyond the scale.
    pub(super) is_open: bool,
    pub(super) interval: Option<[f64; 2]>,
    pub(super) estimate: Option<f64>,
    pub(super) plain: Option<f64>,
    pub(super) required: Option<f64>,
}

impl Scale {
    /// It fits the estimates, so that one wide bound cannot squeeze them together.
    pub(super) fn fitting<'a>(figures: impl Iterator<Item = &'a Figure>) -> Self {
        let marks = figures.flat_map(|figure| {
            let required = figure.compliance.map(|_| 1.0);
            [figure.estimate, figure.plain, figure.interval.map(|[_, high]| high), required]
        });
        Self { end: round_up(marks.flatten().fold(0.0, f64::max)) }
    }

    pub(super) fn marks(&self, figure: &Figure) -> Marks {
        let place = |value: f64| (value / self.end * 1000.0).round().min(1000.0) / 10.0;
        let [worst, best] = [figure.worst, figure.best].map(|bound| bound.unwrap_or(f64::INFINITY));
        Marks {
            bounds: [place(worst.min(best)), place(worst.max(best))],
            is_open: worst.max(best) > self.end,
            interval: figure.interval.map(|ends| ends.map(place)),
            estimate: figure.estimate.map(place),
            plain: figure.plain.map(place),
            required: figure.compliance.map(|rule| place(rule.required)),
        }
    }
}

/// The round number at which an axis can end, if it is to show `most`.
pub fn round_up(most: f64) -> f64 {
    let decade = 10_f64.powf(most.log10().floor());
    let ends = [1.0, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0].map(|step| step * decade);
    ends.into_iter().find(|end| *end >= most && *end > 0.0).unwrap_or(1.0)
}
