//! Compares a report of the simulated panel with the true values.

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use linegauge_controller::Storage;
use linegauge_controller::simulation::Simulated;
use linegauge_report::{Figure, Terms};
use linegauge_schemas::api::{ReportQuery, Selection};

use crate::panel::{Panel, TASK, Truth};

/// A Monday, at midnight in London.
const END: Timestamp = Timestamp::constant(1_800_230_400, 0);

/// A reported figure, and what it would be had every slot been measured.
pub struct Trial {
    /// As reported.
    pub figure: Figure,
    /// In bits per second.
    pub truth: f64,
}

impl Trial {
    /// The share of the plain figure's error that the estimate does not have.
    pub fn error_removed(&self) -> Option<f64> {
        Some(1.0 - ((self.figure.estimate? - self.truth) / (self.figure.plain? - self.truth)).abs())
    }
}

/// Runs a panel for a week, and compares its downstream figures.
pub fn trials(panel: &Panel) -> Result<Vec<Trial>> {
    let query = ReportQuery { by: vec!["all".parse()?], ..ReportQuery::default() };
    let terms = Terms::new(&Selection::default(), &query, END).map_err(|why| anyhow!(why))?;
    let (truth, report) =
        tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
            let controller = Simulated::open(&Storage::Memory).await?;
            anyhow::Ok((panel.run(&controller, END).await?, controller.report(terms, END).await?))
        })?;
    let section = report.sections.into_iter().find(|section| section.series.task.as_str() == TASK);
    let figures = section.context("the report has no downstream tests")?.figures.into_iter();
    Ok(figures
        .filter_map(|figure| Some(Trial { truth: true_value(&figure.name, &truth)?, figure }))
        .collect())
}

/// Computed independently, so that a mistake in the report's own statistics would show.
fn true_value(figure: &str, truth: &Truth) -> Option<f64> {
    let (only_peak, statistic): (bool, fn(Vec<f64>) -> f64) = match figure {
        "mean_rate" => (false, |values| values.iter().sum::<f64>() / values.len() as f64),
        "median_rate" => (false, |values| percentile(values, 0.5)),
        "peak_rate" => (true, |values| percentile(values, 0.5)),
        "consistent_rate" => (true, |values| percentile(values, 0.2)),
        _ => return None,
    };
    let of_line = |slots: &Vec<(bool, f64)>| {
        statistic(
            slots
                .iter()
                .filter(|(is_peak, _)| *is_peak || !only_peak)
                .map(|(_, rate)| *rate)
                .collect(),
        )
    };
    Some(statistic(truth.iter().map(of_line).collect()))
}

fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let rank = share * (values.len() - 1) as f64;
    let below = values[rank.floor() as usize];
    let above = values[rank.ceil() as usize];
    below + (above - below) * rank.fract()
}
