//! `plan check`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use jiff::Timestamp;
use linegauge_controller::find_zone;
use linegauge_schemas::calendar::{Assignment, Zone};
use linegauge_schemas::plan::{CheckedPlan, Plan};
use linegauge_schemas::units::BitRate;
use linegauge_terminal::{check_plan, print_json, print_line, print_table};
use serde_json::json;

use super::estimate::{Estimate, Fleet};
use crate::format::count;

#[derive(Args)]
pub(crate) struct Check {
    /// The plan's file.
    file: PathBuf,
    #[command(flatten)]
    fleet: Fleet,
}

impl Check {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let now = Timestamp::now();
        let fleet = self.fleet;
        let CheckedPlan { plan, warnings, .. } = check_plan(&self.file, &find_zone, now)?;
        // With per-agent time zones, the worst case for peak load is that all agents share one
        // zone.
        let zone = plan.timezone.as_deref().and_then(find_zone).unwrap_or_else(Zone::utc);
        let assignment =
            Assignment { plan: plan.into(), revision: 1, zone, since: now, until: None };
        let plan = &assignment.plan;
        let estimate = Estimate::of(&assignment, fleet);
        let tasks = plan.tasks.len();
        let schedules = plan.schedules.len();
        let affordable = affordable(plan, &estimate);
        if json {
            return print_json(&json!({
                "plan": plan.name, "tasks": tasks, "schedules": schedules, "warnings": warnings,
                "fleet": fleet, "estimate": estimate, "within_budget_ratio": affordable,
            }));
        }
        print_line(format_args!(
            "Plan {} is valid: {}, {}.",
            plan.name,
            count(tasks, "task"),
            count(schedules, "schedule")
        ))?;
        print_line(format_args!(
            "\nA line of {} down and {} up would carry about {} on the busiest day, and {} in 30 days.",
            fleet.down,
            fleet.up,
            size(estimate.busiest_day_bytes),
            size(estimate.month_bytes)
        ))?;
        if affordable < 1.0 {
            let percent = (affordable * 100.0).floor();
            print_line(format_args!(
                "The budget has room for {percent}% of that; the other slots would be skipped."
            ))?;
        }
        if estimate.peers.is_empty() {
            return Ok(());
        }
        print_line(format_args!(
            "With {} on such lines, at the busiest time:\n",
            count(fleet.agents as usize, "agent")
        ))?;
        let rate = |bps: f64| format!("{:.1}", BitRate::from_bps(bps as u64));
        let rows = estimate.peers.iter().map(|(peer, load)| {
            [peer.to_string(), format!("{:.1}", load.tests), rate(load.down_bps), rate(load.up_bps)]
        });
        print_table(["PEER", "TESTS AT ONCE", "SENDING", "RECEIVING"], rows)
    }
}

/// The share of the estimate that the plan's budget allows.
fn affordable(plan: &Plan, estimate: &Estimate) -> f64 {
    let limits = plan.budget.iter().flat_map(|budget| {
        [(budget.daily, estimate.busiest_day_bytes), (budget.monthly, estimate.month_bytes)]
    });
    limits
        .filter_map(|(limit, needed)| Some(limit?.bytes() as f64 / needed as f64))
        .fold(1.0, f64::min)
}

fn size(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (scale, unit) =
        units.into_iter().find(|(scale, _)| bytes as f64 >= *scale).unwrap_or((1e3, "kB"));
    format!("{:.1} {unit}", bytes as f64 / scale)
}
