//! `plan preview`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use jiff::{SignedDuration, Timestamp};
use linegauge_controller::find_zone;
use linegauge_schemas::calendar::{Assignment, Identity, Slot};
use linegauge_schemas::plan::AGENT_ZONE;
use linegauge_schemas::text::parse_time;
use linegauge_schemas::{Name, Secret};
use linegauge_terminal::{bad_input, check_plan, print_json, print_table};
use serde_json::json;

#[derive(Args)]
pub(crate) struct Preview {
    file: PathBuf,
    /// The agent's name. Its offsets come from a sample key, so a real agent's differ.
    #[arg(long, value_name = "NAME", default_value = "sample")]
    agent: Name,
    /// The first nominal time to list, such as 2026-03-02T18:00:00Z. Default: now.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Timestamp>,
    /// List slots before this time. Default: a day after --from.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: Option<Timestamp>,
    /// The agent's zone, for a plan with `timezone: agent`.
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
}

impl Preview {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let from = self.from.unwrap_or_else(Timestamp::now);
        let to =
            self.to.unwrap_or(from.checked_add(SignedDuration::from_hours(24)).unwrap_or(from));
        if to < from {
            return Err(bad_input(format!("--to {to} is before --from {from:.0}")));
        }
        let plan = check_plan(&self.file, &find_zone, Timestamp::now())?.plan;
        let zone = match (plan.timezone.as_deref(), self.timezone.as_deref()) {
            (Some(AGENT_ZONE), Some(zone)) | (Some(zone), None) if zone != AGENT_ZONE => zone,
            (None, None) => "UTC",
            (Some(AGENT_ZONE), _) => {
                return Err(bad_input(
                    "this plan is in each agent's own zone; name one with --timezone",
                ));
            }
            _ => return Err(bad_input("--timezone is only for a plan with `timezone: agent`")),
        };
        let zone = find_zone(zone).ok_or_else(|| {
            bad_input(format!("unknown time zone {zone:?}; use a name such as Europe/London"))
        })?;

        let assignment =
            Assignment { plan: plan.into(), revision: 1, zone, since: from, until: None };
        let agent = Identity { name: self.agent, spread_key: Secret::sample() };
        let mut slots = assignment.slots(&agent, from, to);
        if json {
            return slots.try_for_each(|Slot { schedule, task, round }| {
                let method = assignment.plan.tasks[task].method();
                print_json(&json!({ "slot": round.slot, "planned": round.planned, "schedule": schedule, "task": task, "method": method }))
            });
        }
        let rows = slots.map(|Slot { schedule, task, round }| {
            let local = assignment.zone.clock(round.planned).strftime("%a %H:%M:%S").to_string();
            [
                round.slot.to_string(),
                format!("{:.3}", round.planned),
                local,
                schedule.to_string(),
                task.to_string(),
            ]
        });
        print_table(
            ["SLOT", "PLANNED", &format!("IN {}", assignment.zone.name()), "SCHEDULE", "TASK"],
            rows,
        )
    }
}
