//! The `plan` commands.

mod check;
mod estimate;
mod preview;
mod revisions;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use jiff::Timestamp;
use linegauge_client::{Client, Error};
use linegauge_controller::find_zone;
use linegauge_schemas::Name;
use linegauge_schemas::api::PlansQuery;
use linegauge_schemas::plan::Problems;
use linegauge_schemas::units::Share;
use linegauge_terminal::{bad_input, check_plan, print_json, print_line};

use crate::connection::Connection;
use crate::format::{count, items, list, time};
use revisions::History;

#[derive(Subcommand)]
pub(crate) enum PlanCommand {
    /// Validate a plan and estimate its traffic. It needs no controller.
    Check(check::Check),
    /// List the slots that a plan gives an agent. It needs no controller.
    Preview(preview::Preview),
    /// Put a plan in force, as a new revision of any plan of the same name.
    Apply {
        /// The plan's file.
        file: PathBuf,
        /// Roll it out to only this share of the agents, such as 10%.
        #[arg(long, value_name = "SHARE")]
        rollout: Option<Share>,
    },
    /// Change the share of the agents that get a plan's newest text.
    Rollout {
        /// The plan's name.
        plan: Name,
        /// Such as 50%, or 100% to finish.
        share: Share,
    },
    /// Restore an earlier text of a plan for every agent, as a new revision.
    Rollback {
        /// The plan's name.
        plan: Name,
        /// Default: the text that every agent had before the newest was first applied.
        #[arg(long, value_name = "REVISION")]
        to: Option<u32>,
    },
    /// Show what applying a file would change, or how two revisions differ.
    Diff(revisions::Diff),
    /// List every revision of every plan.
    List(PlansQuery),
    /// Print a plan as it was applied.
    Show {
        /// The plan's name.
        plan: Name,
        /// Default: the newest.
        #[arg(long)]
        revision: Option<u32>,
    },
}

impl PlanCommand {
    pub(crate) async fn run(self, connection: &Connection, json: bool) -> Result<()> {
        match self {
            Self::Check(check) => check.run(json),
            Self::Preview(preview) => preview.run(json),
            Self::Apply { file, rollout } => {
                let text = check_plan(&file, &find_zone, Timestamp::now())?.source;
                let origin = file.display().to_string();
                apply(&connection.client().await?, &text, &origin, rollout, json).await
            }
            Self::Rollout { plan, share } => {
                let client = connection.client().await?;
                let history = History::of(&plan, &client).await?;
                apply(&client, &history.find(None)?.yaml, plan.as_str(), Some(share), json).await
            }
            Self::Rollback { plan, to } => {
                let client = connection.client().await?;
                let history = History::of(&plan, &client).await?;
                let earlier = if to.is_some() { history.find(to)? } else { history.fallback()? };
                eprintln!("Restoring the text of revision {}.", earlier.revision);
                apply(&client, &earlier.yaml, plan.as_str(), None, json).await
            }
            Self::Diff(diff) => diff.run(&connection.client().await?, json).await,
            Self::List(query) => {
                let revisions = items(connection.client().await?.find_plans(&query).await?);
                list(&revisions, json, ["PLAN", "REVISION", "APPLIED", "FOR"], |each| {
                    let share = each.rollout.map_or("all".to_owned(), |share| share.to_string());
                    [each.plan.to_string(), each.revision.to_string(), time(each.applied), share]
                })
            }
            Self::Show { plan, revision } => {
                let history = History::of(&plan, &connection.client().await?).await?;
                let found = history.find(revision)?;
                if json {
                    print_json(found)
                } else {
                    print_line(found.yaml.strip_suffix('\n').unwrap_or(&found.yaml))
                }
            }
        }
    }
}

/// `origin` is the file name to show in the controller's error messages.
async fn apply(
    client: &Client,
    text: &str,
    origin: &str,
    rollout: Option<Share>,
    json: bool,
) -> Result<()> {
    let applied = client.roll_out(text, rollout).await.map_err(|error| match error {
        Error::Refused { problems, .. } if !problems.is_empty() => {
            bad_input(Problems(problems).in_file(origin))
        }
        other => other.into(),
    })?;
    if applied.agents_without_zone > 0 {
        eprintln!(
            "warning: it leaves out {} with no \"timezone\" label",
            count(applied.agents_without_zone, "agent")
        );
    }
    for (method, agents) in &applied.agents_without_method {
        eprintln!(
            "warning: {} cannot run {method} tests, and will skip them as \"unsupported\"",
            count(*agents, "agent")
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
