//! `roster`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;
use linegauge_client::{Client, Error};
use linegauge_schemas::Name;
use linegauge_schemas::api::{MAX_ROSTER_BYTES, RosterImported, RosterQuery};
use linegauge_terminal::{bad_input, print_json, print_line, print_table, read_file};

use crate::format::{count, time};

const NAMES_SHOWN: usize = 10;

#[derive(Subcommand)]
pub(crate) enum RosterCommand {
    /// Add a CSV file's rows, all or nothing.
    Import {
        /// A file with a column "agent", and any of isp, technology, region, timezone, down, up, from
        /// and until. Other columns become labels too.
        file: PathBuf,
        #[command(flatten)]
        options: RosterQuery,
    },
    /// List each line's labels and their effective dates.
    List {
        /// Only this agent.
        agent: Option<Name>,
    },
}

impl RosterCommand {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        match self {
            Self::Import { file, options } => {
                let imported = import(&file, &options, client).await?;
                if json { print_json(&imported) } else { describe(&imported, options.dry_run) }
            }
            Self::List { agent } => list(agent, client, json).await,
        }
    }
}

async fn import(path: &Path, options: &RosterQuery, client: &Client) -> Result<RosterImported> {
    let file = read_file(path, MAX_ROSTER_BYTES)?;
    let name = path.display();
    if file.len() > MAX_ROSTER_BYTES {
        return Err(bad_input(format!(
            "{name} is over {} MiB; import it in parts",
            MAX_ROSTER_BYTES >> 20
        )));
    }
    match client.import_roster(file, options).await {
        Err(Error::Refused { problems, .. }) if !problems.is_empty() => {
            let lines = problems
                .iter()
                .map(|problem| format!("{name}: row {}: {}\n", problem.line, problem.message));
            Err(bad_input(lines.collect::<String>() + "Nothing was imported."))
        }
        answer => Ok(answer?),
    }
}

fn describe(imported: &RosterImported, dry_run: bool) -> Result<()> {
    let columns =
        imported.columns.iter().map(|column| [column.header.clone(), column.meaning.clone()]);
    print_table(["COLUMN", "TAKEN FOR"], columns)?;
    let rows = count(imported.rows, "row");
    let agents = count(imported.agents, "agent");
    let verb = if dry_run { "would change" } else { "changed" };
    print_line(format_args!("\nRead {rows} about {agents}; {} {verb}.", imported.changed))?;
    if !imported.not_joined.is_empty() {
        let names: Vec<_> =
            imported.not_joined.iter().take(NAMES_SHOWN).map(Name::as_str).collect();
        let more = if imported.not_joined.len() > NAMES_SHOWN { " and more" } else { "" };
        eprintln!(
            "warning: {} not joined yet: {}{more}",
            imported.not_joined.len(),
            names.join(", ")
        );
    }
    Ok(())
}

async fn list(only: Option<Name>, client: &Client, json: bool) -> Result<()> {
    let mut histories = client.roster().await?;
    histories.retain(|history| only.as_ref().is_none_or(|only| *only == history.agent));
    if json {
        return histories.iter().try_for_each(print_json);
    }
    let rows = histories.iter().flat_map(|history| {
        history.facts.chunk_by(|a, b| a.from == b.from).map(|facts| {
            let labels = facts.iter().map(|fact| {
                format!("{}={}", fact.label, fact.value.as_deref().unwrap_or("(ended)"))
            });
            [history.agent.to_string(), time(facts[0].from), labels.collect::<Vec<_>>().join("  ")]
        })
    });
    print_table(["AGENT", "FROM", "LABELS"], rows)
}
