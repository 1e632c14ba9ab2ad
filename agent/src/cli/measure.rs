//! `linegauge-agent measure`: one test, now.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use jiff::Timestamp;
use linegauge_measure::capacity::Key;
use linegauge_schemas::Host;
use linegauge_schemas::methods::Method;
use linegauge_schemas::methods::capacity::{CapacityTask, SubInterval, tr181};
use linegauge_schemas::record::{Outcome, Record};
use linegauge_terminal::{bad_input, print_json, read_keys};

use super::capacity_report;
use crate::enrolment::default_name;
use crate::gateway::Job;
use crate::runner::fill_in;
use crate::system;

#[derive(Args)]
pub(super) struct Capacity {
    /// The peer, with ":port" if not 24601. Several are tried in turn.
    #[arg(required = true, value_name = "HOST")]
    hosts: Vec<Host>,
    /// Show the peer the first key in this file.
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Do not check the peer's certificate. The capacity method has none to check.
    #[arg(long)]
    insecure: bool,
    /// Print the record as JSON; the same as --format json.
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// How to print the result.
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
    #[command(flatten)]
    task: CapacityTask,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// Tables for people.
    Table,
    /// The record.
    Json,
    /// JSON with the parameter names of TR-181.
    Tr181,
}

impl Capacity {
    pub(super) fn run(self) -> Result<()> {
        let valid = self.task.validate().and(self.task.validate_hosts(self.hosts.len()));
        valid.map_err(|mistake| {
            bad_input(format!("--{} {}", mistake.key.replace('_', "-"), mistake.rule))
        })?;
        let key = self
            .key_file
            .as_deref()
            .map(read_keys)
            .transpose()?
            .map_or(Key::None, |mut keys| Key::Required(keys.swap_remove(0)));

        let mut record =
            Record::new(default_name(), Method::Capacity, Timestamp::now(), Outcome::Failed);
        record.direction = Some(self.task.direction);
        record.started = Some(record.slot);
        record.attempts = 1;
        record.agent_version = Some(crate::VERSION.to_owned());
        let step = self.task.sub_interval_length();
        let job = Job { task: self.task, hosts: self.hosts, key, full_length: false };
        let conclusion = with_progress(step, |progress| system::run(&job, progress));
        record.ended = Some(Timestamp::now());
        fill_in(&mut record, &conclusion)?;

        match if self.json { Format::Json } else { self.format } {
            Format::Table => conclusion
                .result
                .as_ref()
                .map_or(Ok(()), |result| capacity_report::print(&record, result))?,
            Format::Json => print_json(&record)?,
            Format::Tr181 => print_json(&tr181(&record))?,
        }
        if let (None, Some(reason)) = (&conclusion.result, &conclusion.reason) {
            bail!("{} ({reason}): {}", conclusion.outcome, conclusion.detail.unwrap_or_default());
        }
        Ok(())
    }
}

/// Progress is written by another thread, so that a slow terminal cannot stall the pacing.
fn with_progress<T>(step: Duration, test: impl FnOnce(&mut dyn FnMut(&SubInterval)) -> T) -> T {
    let (lines, printer) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            printer.into_iter().try_for_each(|line: String| writeln!(io::stderr(), "{line}"))
        });
        test(&mut move |interval| {
            lines.send(capacity_report::progress(interval, step)).unwrap_or(())
        })
    })
}
