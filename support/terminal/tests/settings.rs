//! Settings from flags, the environment and a file.

use std::ffi::OsString;

use clap::{Parser, Subcommand};
use linegauge_terminal::{CommonOptions, Settings, Sources};

#[derive(Debug, Parser)]
struct Program {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: CommonOptions,
}

#[derive(Debug, PartialEq, Subcommand)]
enum Command {
    Serve {
        #[arg(long)]
        data: String,
        #[arg(long, default_value_t = 9)]
        max_rate: u32,
        #[arg(long)]
        listen: Vec<u16>,
        #[arg(long)]
        open: bool,
    },
    Look {
        #[arg(long)]
        data: String,
        #[arg(long)]
        open: bool,
    },
}

fn parse(line: &str, variables: &[(&str, &str)], file: &str) -> Result<Command, String> {
    let arguments: Vec<_> = format!("program {line}").split(' ').map(OsString::from).collect();
    let environment = |name: &str| Some(variables.iter().find(|(set, _)| *set == name)?.1.into());
    let sources =
        Sources { arguments: &arguments, environment: &environment, files: &|_| Ok(file.into()) };
    let settings = Settings {
        services: &["serve"],
        shared: &["data"],
        not_for_services: &[],
        rivals: &[["open", "listen"]],
        usual_file: None,
    };
    settings
        .parse_from(&sources)
        .map(|program: Program| program.command)
        .map_err(|error| error.to_string())
}

fn serve(data: &str, max_rate: u32, listen: &[u16], open: bool) -> Result<Command, String> {
    Ok(Command::Serve { data: data.into(), max_rate, listen: listen.into(), open })
}

const FILE: &str = "version: 1\ndata: -file\nmax: { rate: 1 }\nlisten: [1, 2]\nopen: true\n";

#[test]
fn a_flag_goes_before_the_environment_and_that_before_the_file() {
    assert_eq!(parse("serve --config f", &[], FILE), serve("-file", 1, &[1, 2], true));
    let variables = [
        ("LINEGAUGE_CONFIG", "f"),
        ("LINEGAUGE_DATA", ""),
        ("LINEGAUGE_MAX_RATE", "2"),
        ("LINEGAUGE_LISTEN", "3, 4"),
        ("LINEGAUGE_OPEN", "0"),
    ];
    assert_eq!(parse("serve", &variables, FILE), serve("-file", 2, &[3, 4], false));
    assert_eq!(
        parse("serve --data d --max-rate 3 --listen 5 --open", &variables, FILE),
        serve("d", 3, &[5], true)
    );
    assert_eq!(
        parse("--config f serve --data d", &[], "# nothing\nmax:"),
        serve("d", 9, &[], false)
    );
}

#[test]
fn a_flag_keeps_its_rival_from_being_taken_from_a_later_source() {
    assert_eq!(parse("serve --open --config f", &[], FILE), serve("-file", 1, &[], true));
    assert_eq!(
        parse("serve --config f", &[("LINEGAUGE_OPEN", "no")], FILE),
        serve("-file", 1, &[1, 2], false)
    );
}

#[test]
fn another_command_takes_only_the_shared_settings() {
    let expected = Command::Look { data: "-file".into(), open: false };
    assert_eq!(parse("look --config f", &[("LINEGAUGE_OPEN", "1")], FILE), Ok(expected));
}

#[test]
fn a_mistake_is_traced_to_its_line_or_its_variable() {
    for (file, expected) in [
        ("\nmax_rat: 1", "f:2: unknown key \"max_rat\"; did you mean \"max_rate\"?"),
        ("max_rate: fast", "f:1: max_rate: invalid digit"),
        ("max_rate: [1, 2]", "f:1: max_rate: give one value"),
        ("max-rate: 1\nmax_rate: 2", "f:2: max_rate is set on line 1 too"),
        ("max_rate:", "f:1: max_rate: give a value"),
        ("open: maybe", "f:1: open: write true or false"),
        ("config: other", "f:1: unknown key"),
        ("version: 2", "f:1: this release knows only"),
        ("open = true", "f:1: write each setting as"),
    ] {
        let error = parse("serve --data d --config f", &[], file).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
    let error = parse("serve --data d", &[("LINEGAUGE_LISTEN", "1,x")], "").unwrap_err();
    assert!(error.starts_with("LINEGAUGE_LISTEN: invalid digit"), "{error}");
}
