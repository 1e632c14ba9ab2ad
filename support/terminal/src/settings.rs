//! Settings from a flag, the environment or a file, in that order of precedence.
//!
//! The flags are the one definition. `--max-rate` is also `LINEGAUGE_MAX_RATE` and the key
//! `max_rate`, and whatever those give is added to the command line before it is parsed.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, Parser};
use linegauge_schemas::settings::{self, Setting};
use tracing::Level;

use crate::{bad_input, input};

/// The help text that explains the sources of settings.
pub const SETTINGS_HELP: &str = "Each option can also come from the environment, as LINEGAUGE_KEY_FILE for --key-file, or \
from the --config file, as key_file. A flag overrides the environment, which overrides the file.";

const NO_VALUE: &str = "give a value, or leave it out";

/// The flags that every command has.
#[derive(Debug, Args)]
#[command(about = None, long_about = None, next_help_heading = "Common options")]
pub struct CommonOptions {
    /// A YAML file of settings.
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How much to log: error, warn, info or debug.
    #[arg(long, global = true, value_name = "LEVEL")]
    pub log: Option<Level>,
}

/// Which of a program's flags are settings.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The commands whose flags are all settings.
    pub services: &'static [&'static str],
    /// The flags that are settings of the other commands too.
    pub shared: &'static [&'static str],
    /// The shared flags that do not apply to a service.
    pub not_for_services: &'static [&'static str],
    /// Pairs of alternative flags. Giving one overrides the other in any source of lower
    /// precedence.
    pub rivals: &'static [[&'static str; 2]],
    /// The file in a service's `--data` folder that is read if `--config` names none.
    pub usual_file: Option<&'static str>,
}

/// Where settings come from.
pub struct Sources<'a> {
    /// The program's name and its arguments.
    pub arguments: &'a [OsString],
    /// Looks a variable up.
    pub environment: &'a dyn Fn(&str) -> Option<OsString>,
    /// Reads a file.
    pub files: &'a dyn Fn(&Path) -> Result<Vec<u8>>,
}

impl Settings {
    /// Parses a command line, with this process's environment and files.
    pub fn parse<T: Parser>(&self, arguments: &[OsString]) -> Result<T> {
        self.parse_from(&Sources {
            arguments,
            environment: &|name| std::env::var_os(name),
            files: &input::read,
        })
    }

    /// The same from any sources.
    pub fn parse_from<T: Parser>(&self, sources: &Sources<'_>) -> Result<T> {
        let mut program = T::command().ignore_errors(true);
        program.build();
        let typed = program.try_get_matches_from_mut(sources.arguments)?;
        let mut gathered = self.begin(&program, &typed);
        gathered.exclude_conflicts(self.rivals);
        gathered.add_environment(sources)?;
        gathered.exclude_conflicts(self.rivals);

        let is_service = typed.subcommand_name().is_some_and(|name| self.services.contains(&name));
        let default_file =
            || Some(gathered.path("data")?.join(self.usual_file.filter(|_| is_service)?));
        if let Some(path) =
            gathered.path("config").or_else(|| default_file().filter(|path| path.exists()))
        {
            let services = program
                .get_subcommands()
                .filter(|each| !is_service && self.services.contains(&each.get_name()));
            gathered.add_file(
                &path,
                &(sources.files)(&path)?,
                services.flat_map(settable).collect(),
            )?;
        }
        let end = sources
            .arguments
            .iter()
            .position(|word| word == "--")
            .unwrap_or(sources.arguments.len());
        let (before, after) = sources.arguments.split_at(end);
        Ok(T::try_parse_from(before.iter().chain(&gathered.added).chain(after))?)
    }

    fn begin<'a>(&self, mut command: &'a Command, mut typed: &ArgMatches) -> Gathered<'a> {
        let is_service = typed.subcommand_name().is_some_and(|name| self.services.contains(&name));
        while let Some((name, inner)) = typed.subcommand() {
            command = command.find_subcommand(name).unwrap_or(command);
            typed = inner;
        }
        let is_shared = |name| self.shared.contains(&name) || ["config", "log"].contains(&name);
        let flags: Vec<_> = settable(command)
            .filter(|flag| {
                if is_service {
                    !self.not_for_services.contains(&long(flag))
                } else {
                    is_shared(long(flag))
                }
            })
            .collect();
        let given = flags.iter().filter_map(|flag| {
            let id = flag.get_id().as_str();
            let values = typed.get_raw(id).into_iter().flatten().map(OsString::from).collect();
            (typed.value_source(id) == Some(ValueSource::CommandLine)).then(|| (long(flag), values))
        });
        Gathered { given: given.collect(), flags, added: Vec::new() }
    }
}

/// The settings of the command that is being run.
struct Gathered<'a> {
    flags: Vec<&'a Arg>,
    /// The values of each, from the first source that had it. A switch that is off has none.
    given: BTreeMap<&'a str, Vec<OsString>>,
    added: Vec<OsString>,
}

impl<'a> Gathered<'a> {
    fn path(&self, flag: &str) -> Option<PathBuf> {
        self.given.get(flag)?.first().map(PathBuf::from)
    }

    /// Marks the alternatives of the given flags as set, with no value, so that later sources
    /// cannot set them.
    fn exclude_conflicts(&mut self, rivals: &[[&'a str; 2]]) {
        let pairs = rivals.iter().flat_map(|[one, other]| [(*one, *other), (*other, *one)]);
        let losers: Vec<_> = pairs
            .filter(|(winner, _)| self.given.get(winner).is_some_and(|values| !values.is_empty()))
            .collect();
        for (_, loser) in losers {
            self.given.entry(loser).or_default();
        }
    }

    /// A variable that is empty is not set, and a list has commas between its items.
    fn add_environment(&mut self, sources: &Sources<'_>) -> Result<()> {
        for flag in self.flags.clone() {
            let name = format!("LINEGAUGE_{}", key(flag).to_uppercase());
            let Some(value) = (sources.environment)(&name).filter(|value| !value.is_empty()) else {
                continue;
            };
            let values = match value.to_str() {
                Some(list) if is_list(flag) => {
                    list.split(',').map(|item| item.trim().into()).collect()
                }
                _ => vec![value],
            };
            self.add(flag, values).map_err(|mistake| bad_input(format!("{name}: {mistake}")))?;
        }
        Ok(())
    }

    /// Adds a file's settings. The keys of `others` are accepted but ignored.
    fn add_file(&mut self, path: &Path, file: &[u8], others: Vec<&Arg>) -> Result<()> {
        let settings =
            settings::read(file).map_err(|problems| bad_input(problems.in_file(path.display())))?;
        let mut lines = BTreeMap::new();
        for Setting { key: written, line, values } in settings {
            let wrong = |mistake| bad_input(format!("{}:{line}: {mistake}", path.display()));
            let name = written.replace(['.', '_'], "-");
            let is_it = |flag: &&Arg| long(flag) == name && name != "config";
            let is_heading = |flag: &&Arg| long(flag).starts_with(&format!("{name}-"));
            if values.is_none() && self.flags.iter().chain(&others).any(is_heading) {
                continue;
            }
            match self.flags.iter().copied().find(is_it) {
                Some(flag) => values
                    .ok_or_else(|| NO_VALUE.to_owned())
                    .and_then(|values| {
                        self.add(flag, values.into_iter().map(OsString::from).collect())
                    })
                    .map_err(|mistake| wrong(format!("{written}: {mistake}")))?,
                None if others.iter().any(is_it) => {}
                None => {
                    return Err(wrong(unknown(
                        &written,
                        self.flags.iter().chain(&others).copied(),
                    )));
                }
            }
            if let Some(first) = lines.insert(name, line) {
                return Err(wrong(format!(
                    "{written} is set on line {first} too; remove one of the two"
                )));
            }
        }
        Ok(())
    }

    fn add(&mut self, flag: &'a Arg, values: Vec<OsString>) -> Result<(), String> {
        if !self.given.contains_key(long(flag)) {
            let arguments = as_arguments(flag, &values)?;
            self.given.insert(long(flag), if arguments.is_empty() { Vec::new() } else { values });
            self.added.extend(arguments);
        }
        Ok(())
    }
}

/// Converts a setting to arguments. It validates the values too, while their source is still known.
fn as_arguments(flag: &Arg, values: &[OsString]) -> Result<Vec<OsString>, String> {
    let bare = OsString::from(format!("--{}", long(flag)));
    if !flag.get_action().takes_values() {
        return match values.join(" ".as_ref()).to_ascii_lowercase().to_str() {
            Some("true" | "yes" | "on" | "1") => Ok(vec![bare]),
            Some("false" | "no" | "off" | "0") => Ok(Vec::new()),
            _ => Err("write true or false".to_owned()),
        };
    }
    match values {
        [] if flag.get_num_args().is_some_and(|count| count.min_values() == 0) => {
            return Ok(vec![bare]);
        }
        [] => return Err(NO_VALUE.to_owned()),
        [_, _, ..] if !is_list(flag) => return Err("give one value, not a list".to_owned()),
        _ => {}
    }
    let alone = Arg::new("value").value_parser(flag.get_value_parser().clone());
    let mut alone = Command::new("").no_binary_name(true).arg(alone);
    let with = |value: &OsString| match alone.try_get_matches_from_mut([&"--".into(), value]) {
        Ok(_) => Ok([bare.clone(), value.clone()].join("=".as_ref())),
        Err(error) => Err(cause(&error)),
    };
    values.iter().map(with).collect()
}

fn cause(error: &clap::Error) -> String {
    let first_line = || error.to_string().lines().next().unwrap_or_default().replace("error: ", "");
    std::error::Error::source(error).map_or_else(first_line, ToString::to_string)
}

fn unknown<'a>(written: &str, flags: impl Iterator<Item = &'a Arg>) -> String {
    let similarity =
        |key: &String| strsim::jaro_winkler(&written.to_lowercase().replace(['.', '-'], "_"), key);
    let keys = flags.map(key).filter(|key| key != "config" && similarity(key) > 0.8);
    match keys.max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
        Some(near) => format!("unknown key {written:?}; did you mean {near:?}?"),
        None => format!("unknown key {written:?}; the keys are the options that --help lists"),
    }
}

fn settable(command: &Command) -> impl Iterator<Item = &Arg> {
    command.get_arguments().filter(|flag| !matches!(long(flag), "" | "help" | "version" | "json"))
}

fn long(flag: &Arg) -> &str {
    flag.get_long().unwrap_or_default()
}

fn key(flag: &Arg) -> String {
    long(flag).replace('-', "_")
}

fn is_list(flag: &Arg) -> bool {
    matches!(flag.get_action(), ArgAction::Append)
}
