//! `suppression` and `demand`.

use anyhow::Result;
use clap::{Args, Subcommand};
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_schemas::Name;
use linegauge_schemas::api::{NewDemand, Suppression};
use linegauge_schemas::text::parse_time;
use linegauge_schemas::units::Interval;
use linegauge_terminal::{print_json, print_line};

use crate::format::{count, distinct, label, labels, list, time};

#[derive(Subcommand)]
pub(crate) enum SuppressionCommand {
    /// Suppress tests. Their slots are recorded as skipped.
    Add(NewSuppression),
    /// List the suppressions.
    List,
    /// Remove a suppression.
    Lift {
        /// Its name.
        name: Name,
    },
}

#[derive(Args)]
pub(crate) struct NewSuppression {
    /// The suppression's name. An existing one with this name is replaced.
    name: Name,
    /// Only on agents with this label; may be repeated. Default: on every agent.
    #[arg(long = "label", value_name = "KEY=VALUE", value_parser = label)]
    labels: Vec<(Name, String)>,
    /// Only tests with this tag, or of this plan, schedule, task, method or peer; "load" matches
    /// every load test. Takes * and ? as wildcards, and may be repeated. Default: every test.
    #[arg(long = "tag", value_name = "PATTERN")]
    tags: Vec<String>,
    /// When it begins, such as 2026-03-02T18:00:00Z. Default: at once.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Timestamp>,
    /// When it ends. Default: when it is lifted.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: Option<Timestamp>,
    /// How long it lasts, such as 2h.
    #[arg(long = "for", value_name = "TIME", conflicts_with = "to")]
    length: Option<Interval>,
    /// Also end the tests that are running.
    #[arg(long)]
    stop_running: bool,
}

impl SuppressionCommand {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        let suppressions = match self {
            Self::Add(new) => return new.add(client, json).await,
            Self::List => client.suppressions().await?,
            Self::Lift { name } => {
                let lifted = client.lift(&name).await?;
                return if json {
                    print_json(&lifted)
                } else {
                    print_line(format_args!("Suppression {name} is lifted."))
                };
            }
        };
        list(
            &suppressions,
            json,
            ["NAME", "FROM", "TO", "AGENTS", "TAGS", "RUNNING TESTS"],
            |each| {
                let running = if each.stop_running { "stopped" } else { "finish" };
                [
                    each.name.to_string(),
                    time(each.from),
                    time(each.to),
                    labels(&each.agents),
                    each.tags.join(" "),
                    running.to_owned(),
                ]
            },
        )
    }
}

impl NewSuppression {
    async fn add(self, client: &Client, json: bool) -> Result<()> {
        let Self { name, labels, tags, from, to, length, stop_running } = self;
        let start = from.unwrap_or_else(Timestamp::now);
        let to = to.or(length.map(|length| start.checked_add(length.get())).transpose()?);
        let agents = distinct(labels)?;
        let added =
            client.suppress(&Suppression { name, agents, tags, from, to, stop_running }).await?;
        if added.agents_affected == 0 {
            eprintln!("warning: no agent has a test that it picks out; check its labels and tags");
        }
        if json {
            return print_json(&added);
        }
        print_line(format_args!(
            "Suppression {} bears on {}.",
            added.suppression.name,
            count(added.agents_affected, "agent")
        ))
    }
}

pub(crate) async fn demand(request: &NewDemand, client: &Client, json: bool) -> Result<()> {
    let demand = client.demand(request).await?;
    if json {
        return print_json(&demand);
    }
    print_line(format_args!(
        "{0} has {1} to start. For the outcome, run: linegauge results --agent {0} --scheduled false",
        request.agent, demand.within
    ))
}
