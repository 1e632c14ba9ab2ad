//! Every command, flag and enumerated value that the help lists: `linegauge report --format=csv`.
//! A positional argument goes by its place, as in `linegauge schema <1>=plan`.

use super::Lines;
use crate::programs::Programs;
use crate::release::Release;
use crate::support::run;

pub(super) fn list(programs: &Programs, _: &Release) -> Lines {
    let mut lines = Lines::new();
    add_command(&mut lines, "linegauge", &programs.linegauge);
    add_command(&mut lines, "linegauge-agent", &programs.agent);
    lines
}

fn add_command(lines: &mut Lines, name: &str, invocation: &str) {
    let help = Help::of(invocation);
    lines.insert(name.to_owned());
    for Argument { name: argument, values } in &help.arguments {
        lines.insert(format!("{name} {argument}"));
        lines.extend(values.iter().map(|value| format!("{name} {argument}={value}")));
    }
    for word in &help.subcommands {
        add_command(lines, &format!("{name} {word}"), &format!("{invocation} {word}"));
    }
}

/// What `-h` says of one command, but for the help itself.
#[derive(Default)]
pub(super) struct Help {
    subcommands: Vec<String>,
    arguments: Vec<Argument>,
}

struct Argument {
    name: String,
    values: Vec<String>,
}

impl Help {
    pub(super) fn of(invocation: &str) -> Self {
        let text = run(&format!("{invocation} -h"));
        let mut help = Self::default();
        let mut heading = "";
        for line in text.lines() {
            match line.len() - line.trim_start().len() {
                0 => heading = line,
                2 | 6 => help.add_entry(heading, line),
                // A description may go on in deeper lines.
                _ => {}
            }
            if let Some((_, rest)) = line.split_once("[possible values: ") {
                let (values, _) = rest.split_once(']').unwrap();
                help.arguments
                    .last_mut()
                    .unwrap()
                    .values
                    .extend(values.split(", ").map(Into::into));
            }
        }
        help.subcommands.retain(|name| name != "help");
        help.arguments.retain(|argument| argument.name != "--help");
        help
    }

    pub(super) fn flags(&self) -> impl Iterator<Item = &str> {
        self.arguments.iter().filter_map(|argument| argument.name.strip_prefix("--"))
    }

    fn add_entry(&mut self, heading: &str, line: &str) {
        let mut words = line.split_whitespace();
        let name = match heading {
            "Commands:" => return self.subcommands.extend(words.next().map(Into::into)),
            "Arguments:" => Some(format!("<{}>", self.arguments.len() + 1)),
            _ => words.take(2).find(|word| word.starts_with("--")).map(Into::into),
        };
        self.arguments.extend(name.map(|name| Argument { name, values: Vec::new() }));
    }
}
