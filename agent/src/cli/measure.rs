//! `linegauge-agent measure`: one test, now.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use anyhow::{Result, bail};
use clap::{Args, Subcommand, ValueEnum};
use jiff::Timestamp;
use linegauge_measure::Key;
use linegauge_schemas::Host;
use linegauge_schemas::methods::capacity::{CapacityTask, tr181};
use linegauge_schemas::methods::latency::LatencyTask;
use linegauge_schemas::methods::mbm::MbmTask;
use linegauge_schemas::methods::rpm::RpmTask;
use linegauge_schemas::methods::tcp::TcpTask;
use linegauge_schemas::methods::{Finding, InvalidSetting};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Record};
use linegauge_terminal::{bad_input, print_json, print_line, read_keys, summarise};

use super::report;
use crate::enrolment::default_name;
use crate::job::{Conclusion, Job, fill_in};

#[derive(Subcommand)]
pub(super) enum Measure {
    /// Maximum IP-layer capacity (RFC 9097).
    Capacity {
        #[command(flatten)]
        common: Common,
        /// How to print the result.
        #[arg(long, value_enum, default_value_t = Format::Table, conflicts_with = "json")]
        format: Format,
        #[command(flatten)]
        task: CapacityTask,
    },
    /// Whether the line can carry a rate from a distance: Model-Based Metrics (RFC 8337).
    #[command(mut_arg("hosts", |hosts| hosts.required(false).required_unless_present("dry_run")))]
    Mbm {
        #[command(flatten)]
        common: Common,
        /// Print the tests that the target implies and their cost, and send nothing.
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        task: MbmTask,
    },
    /// Responsiveness under load, in round trips a minute.
    #[command(mut_arg("hosts", |hosts| hosts.help("A peer, with \":port\" if not 24601, or the URL of any server's configuration")))]
    Rpm {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        task: RpmTask,
    },
    /// TCP throughput against what the line should allow (RFC 6349).
    Tcp {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        task: TcpTask,
    },
    /// Round-trip time, loss and outages, by STAMP (RFC 8762).
    Latency {
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        task: LatencyTask,
    },
}

#[derive(Args)]
pub(super) struct Common {
    /// The peer, with ":port" if not 24601. Several are tried in turn.
    #[arg(required = true, value_name = "HOST")]
    hosts: Vec<String>,
    /// Show the peer the first key in this file.
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Do not check the peer's certificate, in a method that has one.
    #[arg(long)]
    insecure: bool,
    /// Print the record as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Format {
    /// Tables for people.
    Table,
    /// The record, as with --json.
    Json,
    /// JSON with the parameter names of TR-181.
    Tr181,
}

impl Measure {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Capacity { common, format, task } => {
                task.validate_hosts(common.hosts.len()).map_err(bad_flag)?;
                common.run(Task::Capacity(task), format)
            }
            Self::Mbm { common, dry_run: true, task } => {
                task.validate().map_err(bad_flag)?;
                task.suite().warning().into_iter().for_each(warn);
                report::mbm::print_suite(&task, common.json)
            }
            Self::Mbm { common, task, .. } => common.run(Task::Mbm(task), Format::Table),
            Self::Rpm { mut common, mut task } => {
                if matches!(&common.hosts[..], [only] if only.contains("://")) {
                    task.url = common.hosts.pop();
                }
                task.insecure = common.insecure;
                common.run(Task::Rpm(task), Format::Table)
            }
            Self::Tcp { common, task } => common.run(Task::Tcp(task), Format::Table),
            Self::Latency { common, task } => common.run(Task::Latency(task), Format::Table),
        }
    }
}

impl Common {
    fn run(self, task: Task, format: Format) -> Result<()> {
        task.validate().map_err(bad_flag)?;
        task.warning().into_iter().for_each(warn);
        let hosts = self
            .hosts
            .iter()
            .map(|host| host.parse::<Host>().map_err(|error| bad_input(error.to_string())));
        let hosts = hosts.collect::<Result<_>>()?;
        let keys = self.key_file.as_deref().map(read_keys).transpose()?;
        let key = keys.map_or(Key::None, |mut keys| Key::Required(keys.swap_remove(0)));

        let mut record =
            Record::new(default_name(), task.method(), Timestamp::now(), Outcome::Failed);
        record.direction = task.direction();
        record.started = Some(record.slot);
        record.attempts = 1;
        record.agent_version = Some(crate::VERSION.to_owned());
        let conclusion =
            run_with_progress(&Job { task, hosts, key, full_length: false, is_planned: false });
        record.ended = Some(Timestamp::now());
        fill_in(&mut record, &conclusion)?;

        match (if self.json { Format::Json } else { format }, &conclusion.result) {
            (Format::Table, Some(finding)) => print_tables(&record, finding)?,
            (Format::Table, None) => {}
            (Format::Json, _) => print_json(&record)?,
            (Format::Tr181, _) => print_json(&tr181(&record))?,
        }
        if let (None, Some(reason)) = (&conclusion.result, &conclusion.reason) {
            bail!("{} ({reason}): {}", conclusion.outcome, conclusion.detail.unwrap_or_default());
        }
        Ok(())
    }
}

fn bad_flag(mistake: InvalidSetting) -> anyhow::Error {
    let subject = if mistake.key == "url" {
        "the URL".to_owned()
    } else {
        format!("--{}", mistake.key.replace('_', "-"))
    };
    bad_input(format!("{subject} {}", mistake.rule))
}

fn warn(warning: String) {
    eprintln!("warning: {warning}");
}

fn print_tables(record: &Record, finding: &Finding) -> Result<()> {
    print_line("")?;
    let subject = report::print(finding, record.direction.unwrap_or_default())?;
    print_line("")?;
    match (&record.reason, &record.detail) {
        (Some(reason), detail) => print_line(format_args!(
            "Inconclusive ({reason}): {}",
            detail.as_deref().unwrap_or_default()
        )),
        (None, Some(detail)) => {
            print_line(format_args!("{subject}: {}; {detail}", summarise(record)))
        }
        (None, None) => print_line(format_args!("{subject}: {}", summarise(record))),
    }
}

/// Progress is written by another thread, so that a slow terminal cannot stall the pacing.
fn run_with_progress(job: &Job) -> Conclusion {
    let (lines, printer) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            printer.into_iter().try_for_each(|line: String| writeln!(io::stderr(), "{line}"))
        });
        job.run(&(), move |progress| lines.send(report::progress(&progress)).unwrap_or(()))
    })
}
