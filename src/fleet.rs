//! `token`, `agents` and `results`.

use anyhow::Result;
use clap::{Args, Subcommand};
use linegauge_schemas::Name;
use linegauge_schemas::api::{AgentSummary, IssuedToken, LabelChange, LedgerQuery, NewToken, Role};
use linegauge_terminal::{print_json, print_line, print_records, print_table};

use crate::connection::{Connection, classify};

#[derive(Subcommand)]
pub(crate) enum TokenCommand {
    /// Print a new token. Any number of agents can join with one.
    Create {
        /// What the token is for.
        #[arg(long, value_enum, default_value_t)]
        role: Role,
        /// A label for the agents that join with it; may be repeated.
        #[arg(long = "label", value_name = "KEY=VALUE", value_parser = label)]
        labels: Vec<(Name, String)>,
    },
}

impl TokenCommand {
    pub(crate) async fn run(self, connection: &Connection, json: bool) -> Result<()> {
        let Self::Create { role, labels } = self;
        let request = NewToken { role, labels: labels.into_iter().collect() };
        let token = connection.client().await?.create_token(&request).await.map_err(classify)?;
        if json { print_json(&IssuedToken { token }) } else { print_line(token) }
    }
}

#[derive(Args)]
pub(crate) struct Agents {
    #[command(subcommand)]
    change: Option<AgentChange>,
}

#[derive(Subcommand)]
enum AgentChange {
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
}

impl Agents {
    pub(crate) async fn run(self, connection: &Connection, json: bool) -> Result<()> {
        let client = connection.client().await?;
        let agents = match self.change {
            None => client.agents().await?,
            Some(AgentChange::Label { agent, set, remove }) => {
                let change = LabelChange { agent, set: set.into_iter().collect(), remove };
                vec![client.change_labels(&change).await.map_err(classify)?]
            }
        };
        if json {
            return agents.iter().try_for_each(print_json);
        }
        print_table(
            ["AGENT", "JOINED", "LAST SEEN", "PLANS", "LABELS"],
            agents.iter().map(agent_row),
        )
    }
}

fn agent_row(agent: &AgentSummary) -> [String; 5] {
    let plans: Vec<&str> = agent.plans.iter().map(Name::as_str).collect();
    let labels: Vec<String> =
        agent.labels.iter().map(|(key, value)| format!("{key}={value}")).collect();
    [
        agent.agent.to_string(),
        format!("{:.0}", agent.joined),
        format!("{:.0}", agent.last_seen),
        plans.join(" "),
        labels.join(" "),
    ]
}

pub(crate) async fn results(
    query: &LedgerQuery,
    connection: &Connection,
    json: bool,
) -> Result<()> {
    let client = connection.client().await?;
    let mut ledger = client.ledger(query).await.map_err(classify)?;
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

fn label(text: &str) -> Result<(Name, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it like country=gb")?;
    Ok((key.trim().parse().map_err(|error| format!("{error}"))?, value.trim().to_owned()))
}
