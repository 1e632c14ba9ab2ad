//! `agents` and `results`.

use anyhow::Result;
use clap::{Args, Subcommand};
use linegauge_client::Client;
use linegauge_schemas::Name;
use linegauge_schemas::api::{AgentSummary, AgentsQuery, LabelChange, LedgerQuery};
use linegauge_terminal::{bad_input, print_json, print_line, print_records};

use crate::format::{distinct, items, label, labels, list, time};

#[derive(Args)]
pub(crate) struct Agents {
    #[command(subcommand)]
    command: Option<AgentCommand>,
    #[command(flatten)]
    query: AgentsQuery,
}

#[derive(Subcommand)]
enum AgentCommand {
    /// Change an agent's labels from now on.
    Label {
        /// The agent.
        agent: Name,
        /// Labels to add or replace.
        #[arg(value_name = "KEY=VALUE", value_parser = label, required_unless_present = "remove")]
        set: Vec<(Name, String)>,
        /// A label to remove; may be repeated.
        #[arg(long, value_name = "KEY")]
        remove: Vec<Name>,
    },
    /// Revoke an agent's credential permanently. Its records stay, and no more slots are planned
    /// for it.
    Revoke {
        /// The agent.
        agent: Name,
    },
    /// Print all data stored about an agent: one line of JSON for the agent, then one for each
    /// slot.
    Export {
        /// The agent.
        agent: Name,
    },
    /// Remove an agent and all its records.
    Erase {
        /// The agent.
        agent: Name,
        /// Confirm that this cannot be undone.
        #[arg(long)]
        yes: bool,
    },
}

impl Agents {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        if self.command.is_some() && self.query != AgentsQuery::default() {
            return Err(bad_input("--label, --after and --limit only choose which agents to list"));
        }
        let agents = match self.command {
            None => items(client.find_agents(&self.query).await?),
            Some(AgentCommand::Label { agent, set, remove }) => {
                let change = LabelChange { agent, set: distinct(set)?, remove };
                vec![client.change_labels(&change).await?]
            }
            Some(AgentCommand::Revoke { agent }) => vec![client.revoke_agent(&agent).await?],
            Some(AgentCommand::Export { agent }) => {
                print_json(&client.export_agent(&agent).await?)?;
                let query = LedgerQuery { agent: Some(agent), ..LedgerQuery::default() };
                return results(&query, client, true).await;
            }
            Some(AgentCommand::Erase { agent, yes: false }) => {
                return Err(bad_input(format!(
                    "erasing {agent} and its records cannot be undone; add --yes to go on"
                )));
            }
            Some(AgentCommand::Erase { agent, yes: true }) => {
                let erased = client.erase_agent(&agent).await?;
                return if json {
                    print_json(&erased)
                } else {
                    print_line(format_args!("Agent {agent} and its records are erased."))
                };
            }
        };
        list(
            &agents,
            json,
            ["AGENT", "JOINED", "LAST SEEN", "VERSION", "PLANS", "LABELS"],
            agent_row,
        )
    }
}

fn agent_row(agent: &AgentSummary) -> [String; 6] {
    let plans: Vec<&str> = agent.plans.iter().map(Name::as_str).collect();
    let plans = match (agent.revoked, agent.cloned) {
        (Some(_), _) => "(revoked)".to_owned(),
        (None, Some(_)) => [&["(cloned)"], &plans[..]].concat().join(" "),
        (None, None) => plans.join(" "),
    };
    [
        agent.agent.to_string(),
        time(agent.joined),
        time(agent.last_seen),
        agent.version.clone().unwrap_or_else(|| "-".to_owned()),
        plans,
        labels(&agent.labels),
    ]
}

pub(crate) async fn results(query: &LedgerQuery, client: &Client, json: bool) -> Result<()> {
    let mut ledger = client.ledger(query).await?;
    let mut table = Vec::new();
    while let Some(records) = ledger.next_records().await? {
        if json {
            records.iter().try_for_each(print_json)?;
        } else {
            table.extend(records);
        }
    }
    if json { Ok(()) } else { print_records(&table) }
}
