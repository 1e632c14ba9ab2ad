//! `roster`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Subcommand;
use linegauge_client::{Client, Error};
use linegauge_controller::find_zone;
use linegauge_report::roster::RosterFile;
use linegauge_schemas::Name;
use linegauge_schemas::api::{MAX_ROSTER_BYTES, RosterImported, RosterListQuery, RosterQuery};
use linegauge_schemas::plan::Problem;
use linegauge_terminal::{bad_input, print_json, print_line, print_table, read_file};

use crate::format::{count, items, time};

const NAMES_SHOWN: usize = 10;

/// Well under a request's limit, since a part also has an empty line for each row of the others.
const PART_BYTES: usize = 8 << 20;

#[derive(Subcommand)]
pub(crate) enum RosterCommand {
    /// Add a CSV file's rows, all or nothing. A file of over 32 MiB is checked whole, and then
    /// stored in parts.
    Import {
        /// A file with a column "agent", and any of isp, technology, region, timezone, down, up, from
        /// and until. Other columns become labels too.
        file: PathBuf,
        #[command(flatten)]
        options: RosterQuery,
    },
    /// List each line's labels and their effective dates.
    List(RosterListQuery),
}

impl RosterCommand {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        match self {
            Self::Import { file, options } => {
                let imported = import(&file, &options, client).await?;
                if json { print_json(&imported) } else { describe(&imported, options.dry_run) }
            }
            Self::List(query) => list(&query, client, json).await,
        }
    }
}

async fn import(path: &Path, options: &RosterQuery, client: &Client) -> Result<RosterImported> {
    let file = read_file(path, RosterFile::MAX_BYTES)?;
    if file.len() <= MAX_ROSTER_BYTES {
        return client.import_roster(file, options).await.map_err(|error| refusal(path, error));
    }
    let roster =
        RosterFile::read(&file, options, &find_zone).map_err(|found| bad_rows(path, &found.0))?;
    drop(file);
    let options = roster.options_of_parts(options);
    let check = RosterQuery { dry_run: true, ..options.clone() };
    let checked =
        send_parts(&roster, &check, client).await.map_err(|error| refusal(path, error))?;
    if options.dry_run {
        return Ok(checked);
    }
    send_parts(&roster, &options, client).await.with_context(|| {
        format!("only some parts of {} may be stored; import it again", path.display())
    })
}

async fn send_parts(
    roster: &RosterFile,
    options: &RosterQuery,
    client: &Client,
) -> Result<RosterImported, Error> {
    let mut whole = RosterImported::default();
    for part in roster.parts(PART_BYTES) {
        let part = client.import_roster(part, options).await?;
        whole.columns = part.columns;
        whole.rows += part.rows;
        whole.agents += part.agents;
        whole.changed += part.changed;
        whole.not_joined_unlisted += part.not_joined_unlisted;
        whole.add_not_joined(part.not_joined.into_iter());
    }
    Ok(whole)
}

fn refusal(path: &Path, error: Error) -> anyhow::Error {
    match error {
        Error::Refused { problems, .. } if !problems.is_empty() => bad_rows(path, &problems),
        other => other.into(),
    }
}

fn bad_rows(path: &Path, problems: &[Problem]) -> anyhow::Error {
    let name = path.display();
    let lines = problems
        .iter()
        .map(|problem| format!("{name}: row {}: {}\n", problem.line, problem.message));
    bad_input(lines.collect::<String>() + "Nothing was imported.")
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
            imported.not_joined.len() + imported.not_joined_unlisted,
            names.join(", ")
        );
    }
    Ok(())
}

async fn list(query: &RosterListQuery, client: &Client, json: bool) -> Result<()> {
    let mut histories = items(client.find_roster(query).await?);
    // A controller of release 0.1.0 ignores the query.
    histories.retain(|history| query.agent.as_ref().is_none_or(|only| *only == history.agent));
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
