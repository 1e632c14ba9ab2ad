//! `linegauge-lab bias`.

use anyhow::Result;
use clap::Args;
use linegauge_lab::bias::{Trial, trials};
use linegauge_lab::panel::Panel;
use linegauge_report::render::number;
use linegauge_terminal::print_table;

#[derive(Args)]
pub(crate) struct Bias {
    /// The lines in the panel.
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u16).range(1..))]
    lines: u16,
    /// The same seed gives the same results.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Make households busiest on the very evenings that are slowest.
    #[arg(long)]
    skips_follow_slowness: bool,
}

impl Bias {
    pub(crate) fn run(self) -> Result<()> {
        let Self { lines, seed, skips_follow_slowness } = self;
        let row = |trial: &Trial| {
            let [title, estimate, interval, worst, best, plain, ..] = trial.figure.cells();
            let removed = trial.error_removed().map(|share| format!("{:.0}%", share * 100.0));
            [
                title,
                number(trial.truth, trial.figure.unit),
                plain,
                estimate,
                interval,
                worst,
                best,
                removed.unwrap_or_default(),
            ]
        };
        let header = [
            "FIGURE",
            "TRUTH",
            "PLAIN",
            "ESTIMATE",
            "95% INTERVAL",
            "WORST",
            "BEST",
            "ERROR REMOVED",
        ];
        print_table(
            header,
            trials(&Panel { lines: lines.into(), seed, skips_follow_slowness })?.iter().map(row),
        )
    }
}
