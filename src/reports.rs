//! `report` and `export`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use linegauge_client::Client;
use linegauge_report::Section;
use linegauge_report::render::TABLE_HEADER;
use linegauge_schemas::api::{ExportQuery, ReportFormat, ReportQuery, Selection};
use linegauge_terminal::{bad_input, print_bytes, print_json, print_line, print_table, printable};

#[derive(Args)]
pub(crate) struct Report {
    /// The report's format. It is written to standard output.
    #[arg(long, value_enum, value_name = "NAME", default_value = "table")]
    format: Format,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    query: ReportQuery,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// For a terminal.
    Table,
    /// One JSON document. With --json instead, one object for each group and task.
    Json,
    /// A row for each figure.
    Csv,
    /// A page with charts, in one file.
    Html,
}

impl Report {
    pub(crate) async fn run(mut self, client: &Client, json: bool) -> Result<()> {
        self.query.format = match self.format {
            Format::Csv | Format::Html if json => {
                return Err(bad_input("give --json or --format, not both"));
            }
            Format::Csv => ReportFormat::Csv,
            Format::Html => ReportFormat::Html,
            Format::Table | Format::Json => ReportFormat::Json,
        };
        let file = client.report(&self.selection, &self.query).await?;
        if self.query.format != ReportFormat::Json {
            return print_bytes(&file);
        }
        let report: linegauge_report::Report = serde_json::from_slice(&file)?;
        warn_of_unknown_keys(&report);
        if let Some(warning) = report.weight_warning().filter(|_| json) {
            eprintln!("warning: {warning}");
        }
        match self.format {
            Format::Json => print_json(&report),
            _ if json => report.sections.iter().try_for_each(print_json),
            _ => print_tables(&report),
        }
    }
}

fn warn_of_unknown_keys(report: &linegauge_report::Report) {
    for key in report.terms.by.iter().filter(|_| !report.sections.is_empty()) {
        if report.sections.iter().all(|section| section.group.get(key).is_none_or(Option::is_none))
        {
            eprintln!(
                "warning: none of these lines has a label {key:?}; `linegauge roster import` can give them one"
            );
        }
    }
}

fn print_tables(report: &linegauge_report::Report) -> Result<()> {
    print_line(printable(&report.terms.to_string()))?;
    report.weight_warning().map_or(Ok(()), print_line)?;
    if report.sections.is_empty() {
        return print_line("No slots were planned in this period for these lines.");
    }
    for section in &report.sections {
        print_line(format_args!(
            "\n{} | {}",
            printable(&section.group_name(&report.terms)),
            printable(&section.series.to_string())
        ))?;
        print_line(section.coverage_words())?;
        if !section.coverage.reasons.is_empty() {
            print_line(format_args!("Reasons: {}", printable(&section.reason_words())))?;
        }
        print_hours(section)?;
        print_table(TABLE_HEADER, section.figures.iter().map(|figure| figure.cells()))?;
    }
    Ok(())
}

fn print_hours(section: &Section) -> Result<()> {
    let share = |ratio: Option<f64>| {
        ratio.map_or_else(|| "   -".to_owned(), |ratio| format!("{:4}", (ratio * 100.0).floor()))
    };
    let hours: String = (0..24).map(|hour| format!("{hour:4}")).collect();
    let shares: String =
        section.coverage.hours.iter().map(|hour| share(hour.measured_ratio())).collect();
    print_line(format_args!("Local hour{hours}\n% measured{shares}"))
}

#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    query: ExportQuery,
    #[command(flatten)]
    selection: Selection,
}

impl Export {
    pub(crate) async fn run(self, client: &Client) -> Result<()> {
        let mut download = client.export(&self.selection, &self.query).await?;
        while let Some(piece) = download.next_piece().await? {
            print_bytes(&piece)?;
        }
        Ok(())
    }
}
