//! `linegauge-agent measure`: one test, now.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::{Result, bail};
use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand, ValueEnum};
use jiff::Timestamp;
use linegauge_measure::Key;
use linegauge_measure::egress::Policy;
use linegauge_schemas::Host;
use linegauge_schemas::methods::capacity::tr181;
use linegauge_schemas::methods::{Finding, InvalidSetting, Method, Target};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Record};
use linegauge_terminal::{bad_input, print_json, print_line, read_keys};

use super::report;
use crate::identity::default_name;
use crate::job::{Conclusion, Job, fill_in};
use crate::system::Network;
use crate::system::routes::Kernel;
use crate::wan::routing::Routing;
use crate::wan::{Hints, Wan};

/// A subcommand for each method. Its flags are the task's settings plus the flags below.
pub(super) struct Measure {
    task: Task,
    peer: Peer,
    format: Format,
    is_dry_run: bool,
    wan: Option<String>,
}

// The flags of a method that measures against a peer.
#[derive(Default, Args)]
struct Peer {
    /// The peer, with ":port" if not 24601. Several are tried in turn.
    #[arg(required = true, value_name = "HOST")]
    hosts: Vec<String>,
    /// Present the first key in this file to the peer.
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Do not verify the peer's TLS certificate, for methods that use TLS.
    #[arg(long)]
    insecure: bool,
}

#[derive(Args)]
struct CommonFlags {
    /// Test by this interface, or not at all. Default: by whichever the kernel picks.
    #[arg(long, value_name = "INTERFACE")]
    wan: Option<String>,
    /// Print the record as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct CapacityFlags {
    /// How to print the result.
    #[arg(long, value_enum, default_value_t = Format::Table, conflicts_with = "json")]
    format: Format,
}

#[derive(Args)]
struct MbmFlags {
    /// Print the tests that the target implies and their cost, and send nothing.
    #[arg(long)]
    dry_run: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// Human-readable tables.
    Table,
    /// The record, as with --json.
    Json,
    /// JSON with the parameter names of TR-181.
    Tr181,
}

fn has_peer(method: &Method) -> bool {
    method.description().is_some_and(|method| method.target == Target::Peer)
}

fn add_flags(mut command: Command) -> Command {
    let method = Method::from(command.get_name().to_owned());
    if has_peer(&method) {
        command = Peer::augment_args(command);
    }
    command = CommonFlags::augment_args(command);
    match method {
        Method::Capacity => CapacityFlags::augment_args(command),
        Method::Mbm => MbmFlags::augment_args(command)
            .mut_arg("hosts", |hosts| hosts.required(false).required_unless_present("dry_run")),
        Method::Rpm => command.mut_arg("hosts", |hosts| {
            hosts.help(
                "A peer, with \":port\" if not 24601, or the URL of any server's configuration",
            )
        }),
        _ => command,
    }
}

impl Subcommand for Measure {
    fn augment_subcommands(command: Command) -> Command {
        let about = command.get_about().cloned();
        let command = Task::augment_subcommands(command).mut_subcommands(add_flags);
        command.about(about.unwrap_or_default()).long_about(None)
    }

    fn augment_subcommands_for_update(command: Command) -> Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        Task::has_subcommand(name)
    }
}

impl FromArgMatches for Measure {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut task = Task::from_arg_matches(matches)?;
        let flags = matches.subcommand().map_or(matches, |(_, flags)| flags);
        let mut peer =
            if has_peer(&task.method()) { Peer::from_arg_matches(flags)? } else { Peer::default() };
        let mut format = Format::Table;
        let mut is_dry_run = false;
        match &mut task {
            Task::Capacity(_) => format = CapacityFlags::from_arg_matches(flags)?.format,
            Task::Mbm(_) => is_dry_run = MbmFlags::from_arg_matches(flags)?.dry_run,
            Task::Rpm(task) => {
                if matches!(&peer.hosts[..], [only] if only.contains("://")) {
                    task.url = peer.hosts.pop();
                }
                task.insecure = peer.insecure;
            }
            _ => {}
        }
        let CommonFlags { wan, json } = CommonFlags::from_arg_matches(flags)?;
        if json {
            format = Format::Json;
        }
        Ok(Self { task, peer, format, is_dry_run, wan })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|measure| *self = measure)
    }
}

impl Measure {
    pub(super) fn run(self) -> Result<()> {
        let Self { task, peer, format, is_dry_run, wan } = self;
        task.validate_hosts(peer.hosts.len()).and_then(|()| task.validate()).map_err(bad_flag)?;
        task.warning().into_iter().for_each(warn);
        if let (Task::Mbm(task), true) = (&task, is_dry_run) {
            return report::mbm::print_suite(task, format == Format::Json);
        }
        let hosts = peer.hosts.iter().map(|host| host.parse::<Host>().map_err(bad_input));
        let hosts = hosts.collect::<Result<_>>()?;
        let keys = peer.key_file.as_deref().map(read_keys).transpose()?;
        let key = keys.map_or(Key::None, |mut keys| Key::Required(keys.swap_remove(0)));
        let wan = wan.map(named_line).transpose()?.unwrap_or_default();

        let mut record =
            Record::new(default_name(), task.method(), Timestamp::now(), Outcome::Failed);
        record.direction = task.direction();
        record.started = Some(record.slot);
        record.attempts = 1;
        record.agent_version = Some(crate::VERSION.to_owned());
        let observations = Arc::default();
        let job =
            Job { task, hosts, key, full_length: false, is_planned: false, wan, observations };
        let conclusion = run_with_progress(&job);
        record.ended = Some(Timestamp::now());
        fill_in(&mut record, &conclusion)?;
        job.observations.stamp(&mut record);

        match (format, &conclusion.result) {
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

fn named_line(interface: String) -> Result<Wan> {
    if interface != "auto" && Kernel.link(&interface).is_none() {
        return Err(bad_input(format!("--wan: there is no interface named {interface:?}")));
    }
    let named = Some(interface).filter(|name| name != "auto");
    Ok(Wan::find(&Kernel, Hints { named, ..Hints::default() }))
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
    let subject = report::print(record, finding)?;
    print_line("")?;
    match (&record.reason, &record.detail) {
        (Some(reason), detail) => print_line(format_args!(
            "Inconclusive ({reason}): {}",
            detail.as_deref().unwrap_or_default()
        )),
        (None, Some(detail)) => {
            print_line(format_args!("{subject}: {}; {detail}", record.summary()))
        }
        (None, None) => print_line(format_args!("{subject}: {}", record.summary())),
    }
}

/// Progress is written by another thread, so that a slow terminal cannot stall the pacing.
fn run_with_progress(job: &Job) -> Conclusion {
    let network = Network::new(Default::default());
    Policy::govern_this_thread(network.egress(job.wan.clone(), job.observations.clone()));
    let (lines, printer) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            printer.into_iter().try_for_each(|line: String| writeln!(io::stderr(), "{line}"))
        });
        job.run(&(), &mut move |line| lines.send(line.to_string()).unwrap_or(()))
    })
}
