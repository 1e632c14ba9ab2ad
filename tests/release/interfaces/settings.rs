//! The keys and the environment variables that each service takes: `peer max_rate` and
//! `peer LINEGAUGE_MAX_RATE`. Each is tried, since a flag need not be a setting.

use std::process::Command;

use super::Lines;
use super::commands::Help;
use crate::programs::Programs;
use crate::release::Release;
use crate::support::{Scratch, command};

/// Good for no setting but a path or a text.
const BAD_VALUE: &str = "/dev/null/none";
/// It ends each file, so that no service gets as far as starting.
const BAD_LINE: &str = "not_a_setting: 1";

pub(super) fn list(programs: &Programs, _: &Release) -> Lines {
    let mut lines = Lines::new();
    for (name, service) in [
        ("controller", format!("{} serve", programs.linegauge)),
        ("peer", format!("{} peer", programs.linegauge)),
        ("agent", format!("{} run", programs.agent)),
    ] {
        assert!(!takes_key(&service, "no_such_key"), "{name} no longer names an unknown key");
        for flag in Help::of(&service).flags() {
            let key = flag.replace('-', "_");
            let variable = format!("LINEGAUGE_{}", key.to_uppercase());
            if takes_key(&service, &key) {
                lines.insert(format!("{name} {key}"));
            }
            if reads_variable(&service, &variable) {
                lines.insert(format!("{name} {variable}"));
            }
        }
    }
    lines.extend(operators_variables(programs));
    lines
}

/// Those by which an operator's command finds its controller. Each changes why the command fails.
fn operators_variables(programs: &Programs) -> impl Iterator<Item = String> {
    let listing = || command(&format!("{} agents", programs.linegauge));
    let without = listing().output().unwrap().stderr;
    ["DATA", "TOKEN", "URL", "REGISTRY_URL", "RECORDS_URL"]
        .into_iter()
        .map(|name| format!("LINEGAUGE_{name}"))
        .filter(move |variable| {
            listing().env(variable, BAD_VALUE).output().unwrap().stderr != without
        })
        .map(|variable| format!("operator {variable}"))
}

fn takes_key(service: &str, key: &str) -> bool {
    let complaint = complaint(&mut command(service), &format!("{key}: {BAD_VALUE}"));
    !complaint.contains(&format!("unknown key {key:?}"))
}

/// That shows only where the value is refused, so variables of paths and texts are not listed.
fn reads_variable(service: &str, variable: &str) -> bool {
    complaint(command(service).env(variable, BAD_VALUE), "").contains(variable)
}

fn complaint(service: &mut Command, setting: &str) -> String {
    let scratch = Scratch::new();
    let file = scratch.write("config.yaml", format!("{setting}\n{BAD_LINE}\n"));
    String::from_utf8(service.args(["--config", &file]).output().unwrap().stderr).unwrap()
}
