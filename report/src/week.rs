//! The local week, as a report's window and peak divide it. Local times here are counted from a
//! Monday's midnight.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use linegauge_schemas::calendar::Window;

use crate::weights::Stratum;

/// Any Monday's midnight.
pub(crate) const MONDAY: DateTime = jiff::civil::datetime(2001, 1, 1, 0, 0, 0, 0);
const HOURS_A_WEEK: i64 = 7 * 24;

/// Whether a window is open in each minute of the week.
pub(crate) fn open_minutes(window: &Window) -> impl Iterator<Item = bool> {
    (0..HOURS_A_WEEK * 60).map(|minute| window.contains(MONDAY + SignedDuration::from_mins(minute)))
}

pub(crate) struct Week {
    /// For each minute.
    is_peak: Vec<bool>,
    is_in_window: Vec<bool>,
    /// For each hour of the week, the share of it that is in the window.
    open_share: Vec<f64>,
    /// For each hour of the day, whether it is in the peak on any day.
    is_peak_hour: [bool; 24],
}

impl Week {
    pub(crate) fn new(window: Option<&Window>, peak: &Window) -> Self {
        let is_peak: Vec<_> = open_minutes(peak).collect();
        let is_in_window: Vec<_> =
            window.map_or_else(|| vec![true; is_peak.len()], |open| open_minutes(open).collect());
        let share = |hour: &[bool]| hour.iter().filter(|is_open| **is_open).count() as f64 / 60.0;
        let is_peak_hour =
            |hour| is_peak.chunks(60).skip(hour).step_by(24).any(|hour| hour.contains(&true));
        Self {
            open_share: is_in_window.chunks(60).map(share).collect(),
            is_peak_hour: std::array::from_fn(is_peak_hour),
            is_peak,
            is_in_window,
        }
    }

    pub(crate) fn is_in_window(&self, second: i64) -> bool {
        self.is_in_window[minute_of_week(second)]
    }

    pub(crate) fn stratum(&self, second: i64) -> Stratum {
        Stratum::of_hour(second.div_euclid(3600), self.is_peak[minute_of_week(second)])
    }

    pub(crate) fn open_share(&self, hour: i64) -> f64 {
        self.open_share[hour.rem_euclid(HOURS_A_WEEK) as usize]
    }

    pub(crate) fn is_peak_hour(&self, hour: i64) -> bool {
        self.is_peak_hour[hour.rem_euclid(24) as usize]
    }
}

fn minute_of_week(second: i64) -> usize {
    second.div_euclid(60).rem_euclid(HOURS_A_WEEK * 60) as usize
}
