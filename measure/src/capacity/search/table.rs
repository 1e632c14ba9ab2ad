//! The standard searches, which step through the rate table: algorithm B of RFC 9097
//! section 8.1, and algorithm C, which doubles in its fast phase and returns to it.

use crate::capacity::wire::{Activation, Algorithm, Row, TrialStats};

/// On first confirming congestion, the search undoes this many fast steps.
const FAST_STEPS_BACK: u16 = 3;

/// Algorithm C tries its fast phase again after this many single steps, and then waits longer.
const RETRY_WAIT: u32 = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Report {
    Clean,
    /// Delay is between the thresholds, or unknown.
    Undecided,
    Congested,
}

#[derive(Debug)]
pub(super) struct TableSearch {
    settings: Activation,
    row: u16,
    top: u16,
    capped: bool,
    congested_reports: u16,
    /// Algorithm C doubles on every second clean report; this is the second.
    doubles_next: bool,
    single_steps: u32,
    retry_after: u32,
}

impl TableSearch {
    pub(super) fn new(settings: &Activation, top: Row) -> Self {
        Self {
            settings: settings.clone(),
            row: settings.row.unwrap_or(Row::LOWEST).min(top).number(),
            top: top.number(),
            capped: false,
            congested_reports: 0,
            doubles_next: false,
            single_steps: 0,
            retry_after: RETRY_WAIT,
        }
    }

    pub(super) fn row(&self) -> Row {
        Row::new(self.row)
    }

    pub(super) fn is_capped(&self) -> bool {
        self.capped
    }

    pub(super) fn observe(&mut self, trial: &TrialStats) {
        let report = self.classify(trial);
        match report {
            Report::Clean => self.speed_up(),
            Report::Undecided => {}
            Report::Congested => self.slow_down(),
        }
        self.capped = self.row > self.top || (self.capped && report == Report::Undecided);
        self.row = self.row.min(self.top);
    }

    fn classify(&self, trial: &TrialStats) -> Report {
        let settings = &self.settings;
        let counts = &trial.counts;
        let disorder = if settings.ignore_reordering {
            0
        } else {
            u64::from(counts.reordered) + u64::from(counts.duplicated)
        };
        let too_many_errors = u64::from(counts.lost) + disorder > settings.tolerated_errors.into();
        let tolerated_marks =
            |threshold: u8| u64::from(threshold) * u64::from(counts.datagrams) / 255;
        let too_many_marks = settings
            .mark_threshold
            .checked_sub(1)
            .is_some_and(|threshold| u64::from(counts.marked) > tolerated_marks(threshold));
        let delay = if settings.use_one_way_delay {
            counts.delay_sum_ms.checked_div(counts.delay_samples)
        } else {
            trial.rtt_above_ms
        };
        match delay {
            _ if too_many_errors || too_many_marks => Report::Congested,
            Some(delay) if delay > settings.upper_delay_ms.into() => Report::Congested,
            Some(delay) if delay < settings.low_delay_ms.into() => Report::Clean,
            _ => Report::Undecided,
        }
    }

    fn speed_up(&mut self) {
        let gigabit = Row::GIGABIT.number();
        if self.row >= gigabit || self.congested_reports >= self.settings.congested_reports {
            self.row += 1;
            if self.count_single_step() {
                self.retry_after += RETRY_WAIT;
            }
            return;
        }
        self.congested_reports = 0;
        self.row = if self.settings.algorithm == Algorithm::C {
            let factor = if self.doubles_next { 2 } else { 1 };
            self.doubles_next = !self.doubles_next;
            self.row.max(1) * factor
        } else {
            self.row + u16::from(self.settings.fast_step)
        }
        .min(gigabit);
    }

    fn slow_down(&mut self) {
        self.congested_reports = self.congested_reports.saturating_add(1);
        if self.row < Row::GIGABIT.number()
            && self.congested_reports == self.settings.congested_reports
        {
            self.row =
                self.row.saturating_sub(FAST_STEPS_BACK * u16::from(self.settings.fast_step));
        } else if self.row > 0 {
            self.row -= 1;
            self.count_single_step();
        }
    }

    /// Returns whether algorithm C goes back to its fast phase.
    fn count_single_step(&mut self) -> bool {
        self.single_steps += 1;
        let retries =
            self.settings.algorithm == Algorithm::C && self.single_steps >= self.retry_after;
        if retries {
            self.single_steps = 0;
            self.congested_reports = 0;
        }
        retries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is a report: clean, middling delay, high delay, loss, marks.
    fn rows(settings: Activation, reports: &str) -> Vec<u16> {
        let mut search = TableSearch::new(&settings, Row::HIGHEST);
        let rows = reports.chars().map(|report| {
            let mut trial = TrialStats { rtt_above_ms: Some(0), ..TrialStats::default() };
            match report {
                'm' => trial.rtt_above_ms = Some(30),
                'h' => trial.rtt_above_ms = Some(91),
                'l' => trial.counts.lost = 11,
                'e' => trial.counts.marked = 1,
                _ => {}
            }
            search.observe(&trial);
            search.row().number()
        });
        rows.collect()
    }

    /// The parameters of the RFC's pseudocode.
    fn rfc() -> Activation {
        Activation { congested_reports: 2, tolerated_errors: 0, ..Activation::standard(false) }
    }

    #[test]
    fn b_climbs_by_ten_backs_off_by_thirty_once_and_then_steps_by_one() {
        assert_eq!(rows(rfc(), "cccccmlhcclc"), [10, 20, 30, 40, 50, 50, 49, 19, 20, 21, 20, 21]);
    }

    #[test]
    fn b_forgets_a_lone_congested_report() {
        assert_eq!(rows(rfc(), "cclclc"), [10, 20, 19, 29, 28, 38]);
    }

    #[test]
    fn above_a_gigabit_b_takes_single_steps() {
        let settings = Activation { row: Some(Row::new(995)), row_is_start: true, ..rfc() };
        assert_eq!(rows(settings, "cccll"), [1000, 1001, 1002, 1001, 1000]);
    }

    #[test]
    fn sequence_errors_are_congestion_above_the_count_that_was_asked_for() {
        for algorithm in [Algorithm::B, Algorithm::C] {
            let start = Activation { algorithm, row: Some(Row::new(50)), ..rfc() };
            let next =
                |tolerated_errors| rows(Activation { tolerated_errors, ..start.clone() }, "ll");
            assert_eq!(next(10), [49, 19]);
            assert!(next(11)[1] > 50);
        }
    }

    #[test]
    fn marks_are_congestion_only_when_asked_for() {
        assert_eq!(rows(rfc(), "ce"), [10, 20]);
        assert_eq!(rows(Activation { mark_threshold: 1, ..rfc() }, "ce"), [10, 9]);
    }

    #[test]
    fn c_doubles_on_every_second_report_and_retries_after_five_single_steps() {
        let settings = Activation { algorithm: Algorithm::C, ..rfc() };
        let expected = [1, 2, 2, 4, 4, 8, 8, 16, 16, 32, 32, 64, 63, 33, 34, 35, 36, 37, 37, 74];
        assert_eq!(rows(settings, "ccccccccccccllcccccc"), expected);
    }
}
