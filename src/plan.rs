//! `plan check`, `preview`, `apply`, `list` and `show`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, Subcommand};
use jiff::{SignedDuration, Timestamp};
use linegauge_client::Error;
use linegauge_controller::find_zone;
use linegauge_schemas::api::PlanRevision;
use linegauge_schemas::calendar::{Assignment, Identity, Slot};
use linegauge_schemas::plan::{AGENT_ZONE, CheckedPlan, Problems};
use linegauge_schemas::text::parse_time;
use linegauge_schemas::{Name, Secret};
use linegauge_terminal::{bad_input, check_plan, print_json, print_line, print_table};
use serde_json::json;

use crate::connection::Connection;

#[derive(Subcommand)]
pub(crate) enum PlanCommand {
    /// Look for mistakes in a plan. It needs no controller.
    Check { file: PathBuf },
    /// List the slots that a plan gives an agent. It needs no controller.
    Preview(Preview),
    /// Put a plan in force, as a new revision of any plan of the same name.
    Apply { file: PathBuf },
    /// List every revision of every plan.
    List,
    /// Print a plan as it was applied.
    Show {
        plan: Name,
        /// Default: the one in force.
        #[arg(long)]
        revision: Option<u32>,
    },
}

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

impl PlanCommand {
    pub(crate) async fn run(self, connection: &Connection, json: bool) -> Result<()> {
        match self {
            Self::Check { file } => check(&file, json),
            Self::Preview(preview) => preview.run(json),
            Self::Apply { file } => apply(&file, connection, json).await,
            Self::List => list(&connection.client().await?.plans().await?, json),
            Self::Show { plan, revision } => {
                show(&connection.client().await?.plans().await?, &plan, revision, json)
            }
        }
    }
}

fn check(file: &Path, json: bool) -> Result<()> {
    let CheckedPlan { plan, warnings, .. } = check_plan(file, &find_zone, Timestamp::now())?;
    let (tasks, schedules) = (plan.tasks.len(), plan.schedules.len());
    if json {
        return print_json(
            &json!({ "plan": plan.name, "tasks": tasks, "schedules": schedules, "warnings": warnings }),
        );
    }
    print_line(format_args!(
        "Plan {} is valid: {}, {}.",
        plan.name,
        count(tasks, "task"),
        count(schedules, "schedule")
    ))
}

async fn apply(file: &Path, connection: &Connection, json: bool) -> Result<()> {
    let checked = check_plan(file, &find_zone, Timestamp::now())?;
    let applied = connection.client().await?.apply_plan(&checked.source).await.map_err(
        |error| match error {
            Error::Refused { problems, .. } if !problems.is_empty() => {
                bad_input(Problems(problems).in_file(file.display()))
            }
            other => other.into(),
        },
    )?;
    if applied.agents_without_zone > 0 {
        eprintln!(
            "warning: it leaves out {} with no \"timezone\" label",
            count(applied.agents_without_zone, "agent")
        );
    }
    if json {
        return print_json(&applied);
    }
    let state = if applied.changed { "now" } else { "already" };
    print_line(format_args!(
        "Revision {} of plan {} is {state} in force, for {}.",
        applied.revision,
        applied.plan,
        count(applied.agents, "agent")
    ))
}

fn list(revisions: &[PlanRevision], json: bool) -> Result<()> {
    if json {
        return revisions.iter().try_for_each(print_json);
    }
    let rows = revisions.iter().map(|each| {
        [each.plan.to_string(), each.revision.to_string(), format!("{:.0}", each.applied)]
    });
    print_table(["PLAN", "REVISION", "APPLIED"], rows)
}

fn show(revisions: &[PlanRevision], plan: &Name, revision: Option<u32>, json: bool) -> Result<()> {
    let found = revisions.iter().rfind(|each| {
        each.plan == *plan && revision.is_none_or(|revision| revision == each.revision)
    });
    let found = found.ok_or_else(|| {
        bad_input("there is no such plan or revision; `linegauge plan list` shows them")
    })?;
    if json {
        print_json(found)
    } else {
        print_line(found.yaml.strip_suffix('\n').unwrap_or(&found.yaml))
    }
}

impl Preview {
    fn run(self, json: bool) -> Result<()> {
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

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
