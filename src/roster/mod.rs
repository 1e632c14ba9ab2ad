//! `roster`.

mod workbook;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::Subcommand;
use linegauge_client::{Client, Error};
use linegauge_controller::find_zone;
use linegauge_report::roster::{RosterFile, summarise};
use linegauge_schemas::Name;
use linegauge_schemas::api::{MAX_ROSTER_BYTES, RosterImported, RosterListQuery, RosterQuery};
use linegauge_schemas::plan::Problem;
use linegauge_terminal::{bad_input, print_json, print_line, print_table, printable, read_file};

use crate::format::{count, items, time};

const NAMES_SHOWN: usize = 10;

/// Well under a request's limit, since a part also has an empty line for each row of the others.
const PART_BYTES: usize = 8 << 20;

#[derive(Subcommand)]
pub(crate) enum RosterCommand {
    /// Add a CSV or .xlsx file's rows, all or nothing. A file of over 32 MiB is checked whole, and then
    /// stored in parts.
    Import {
        /// A file with a column "agent", and any of isp, technology, region, timezone, down, up, from
        /// and until. Other columns become labels too.
        file: PathBuf,
        /// The sheet to read, of a workbook that has several.
        #[arg(long, value_name = "NAME")]
        sheet: Option<String>,
        #[command(flatten)]
        options: RosterQuery,
    },
    /// List each line's labels and their effective dates.
    List(RosterListQuery),
}

impl RosterCommand {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        match self {
            Self::Import { file, sheet, mut options } => {
                let text = read(&file, sheet.as_deref(), &mut options)?;
                let imported = import(&file, text, &options, client).await?;
                if json {
                    print_json(&imported)
                } else {
                    describe(&file, &imported, options.dry_run)
                }
            }
            Self::List(query) => list(&query, client, json).await,
        }
    }
}

/// The file as CSV. A workbook is unpacked here, so that the controller never has to.
fn read(path: &Path, sheet: Option<&str>, options: &mut RosterQuery) -> Result<Vec<u8>> {
    let file = read_file(path, RosterFile::MAX_BYTES)?;
    let text = match sheet {
        _ if workbook::is_one(&file) => workbook::to_csv(file, sheet, options),
        Some(_) => Err(anyhow!("it is no .xlsx file, so it has no sheets; leave out --sheet")),
        None => Ok(file),
    };
    text.map_err(|error| bad_input(format!("{}: {error:#}", path.display())))
}

async fn import(
    path: &Path,
    file: Vec<u8>,
    options: &RosterQuery,
    client: &Client,
) -> Result<RosterImported> {
    let refusal = |error| match error {
        Error::Refused { problems, .. } if !problems.is_empty() => {
            bad_rows(path, &problems, options)
        }
        other => other.into(),
    };
    if file.len() <= MAX_ROSTER_BYTES {
        return client.import_roster(file, options).await.map_err(refusal);
    }
    let roster = RosterFile::read(&file, options, &find_zone)
        .map_err(|found| bad_rows(path, &found.0, options))?;
    drop(file);
    let options = roster.options_of_parts(options);
    let check = RosterQuery { dry_run: true, ..options.clone() };
    let checked = send_parts(&roster, &check, client).await.map_err(refusal)?;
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
    let mut whole = roster.summary();
    for part in roster.parts(PART_BYTES) {
        let part = client.import_roster(part, options).await?;
        whole.skipped.extend(part.skipped);
        whole.rows += part.rows;
        whole.agents += part.agents;
        whole.changed += part.changed;
        whole.not_joined_unlisted += part.not_joined_unlisted;
        whole.add_not_joined(part.not_joined.into_iter());
    }
    Ok(whole)
}

fn in_file(path: &Path, Problem { line, message }: &Problem) -> String {
    printable(&format!("{}: row {line}: {message}", path.display()))
}

fn bad_rows(path: &Path, problems: &[Problem], options: &RosterQuery) -> anyhow::Error {
    let lines: String = problems.iter().map(|problem| in_file(path, problem) + "\n").collect();
    let remedy = match options.skip_bad_rows {
        true => "",
        false => " Where only some rows are bad, --skip-bad-rows imports the others.",
    };
    bad_input(format!("{lines}Nothing was imported.{remedy}"))
}

fn describe(path: &Path, imported: &RosterImported, dry_run: bool) -> Result<()> {
    let columns =
        imported.columns.iter().map(|column| [column.header.clone(), column.meaning.clone()]);
    print_table(["COLUMN", "TAKEN FOR"], columns)?;
    let rows = count(imported.rows, "row");
    let agents = count(imported.agents, "agent");
    let verb = if dry_run { "would change" } else { "changed" };
    print_line(format_args!("\nRead {rows} about {agents}; {} {verb}.", imported.changed))?;
    let skipped = imported.skipped.iter().map(|note| note.count).sum();
    if skipped > 0 {
        print_line(format_args!("Skipped {}.", count(skipped, "row")))?;
    }
    for (kind, notes) in [("skipped", &imported.skipped), ("warning", &imported.warnings)] {
        notes.iter().for_each(|note| eprintln!("{kind}: {}", in_file(path, &summarise(note))));
    }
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
