//! A released controller's data folder, opened by today's commands.

use crate::release::Release;
use crate::support::{Scratch, run};
use crate::{compare, corrections};

pub(crate) fn a_data_folder_reads_as_it_did(release: &Release) {
    let scratch = Scratch::new();
    let data = release.copy("controller", &scratch);
    compare::assert_none(&differences(release, &format!("--data {data}")));
}

pub(crate) fn a_data_folder_reads_the_same_after_backup_and_restore(release: &Release) {
    let scratch = Scratch::new();
    let data = release.copy("controller", &scratch);
    let [backup, restored] = ["backup", "restored"].map(|name| scratch.path(name));
    run(&format!("linegauge backup {backup} --data {data}"));
    run(&format!("linegauge restore {backup} --data {restored}"));
    compare::assert_none(&differences(release, &format!("--data {restored}")));
}

/// Repeats each command whose output the release kept, on the stores that `connection` names.
pub(crate) fn differences(release: &Release, connection: &str) -> Vec<String> {
    let commands = release.read("expected/commands.txt");
    commands
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .flat_map(|(file, arguments)| {
            let today = run(&format!("linegauge {arguments} {connection}"));
            let printed = release.read(&format!("expected/{file}"));
            let expected = corrections::applied(&release.version, file, printed);
            compare::files(file, expected.trim_end(), &today)
        })
        .collect()
}
