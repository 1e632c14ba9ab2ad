//! Snapshots of the names that users and their programs rely on, one a line and sorted. The same
//! code lists them from a release and from today's programs, and no line may disappear.

mod columns;
mod commands;
mod fields;
mod metrics;
mod routes;
mod settings;

use std::collections::BTreeSet;
use std::fs;

use crate::programs::Programs;
use crate::release::Release;
use crate::support::run;

type Lines = BTreeSet<String>;

struct Snapshot {
    file: &'static str,
    /// The release lends its fixtures, to programs that need data to show anything.
    list: fn(&Programs, &Release) -> Lines,
}

const COLUMNS: Snapshot = Snapshot { file: "interfaces/columns.txt", list: columns::list };
const COMMANDS: Snapshot = Snapshot { file: "interfaces/commands.txt", list: commands::list };
const FIELDS: Snapshot = Snapshot { file: "interfaces/fields.txt", list: fields::list };
const METRICS: Snapshot = Snapshot { file: "interfaces/metrics.txt", list: metrics::list };
const ROUTES: Snapshot = Snapshot { file: "interfaces/routes.txt", list: routes::list };
const SETTINGS: Snapshot = Snapshot { file: "interfaces/settings.txt", list: settings::list };

pub(crate) fn no_csv_column_disappears_or_moves(release: &Release) {
    COLUMNS.check(release);
}

pub(crate) fn no_command_flag_or_value_disappears(release: &Release) {
    COMMANDS.check(release);
}

pub(crate) fn no_json_field_disappears(release: &Release) {
    FIELDS.check(release);
}

pub(crate) fn no_metric_or_label_disappears(release: &Release) {
    METRICS.check(release);
}

pub(crate) fn no_route_disappears(release: &Release) {
    ROUTES.check(release);
}

pub(crate) fn no_setting_disappears(release: &Release) {
    SETTINGS.check(release);
}

/// Writes the snapshots of a release whose fixtures have just been made.
pub(crate) fn pin(programs: &Programs) {
    let banner = run(&format!("{} --version", programs.linegauge));
    let release = Release { version: banner.split(' ').nth(1).unwrap().to_owned() };
    let folder = release.path("interfaces");
    fs::create_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    for Snapshot { file, list } in [COLUMNS, COMMANDS, FIELDS, METRICS, ROUTES, SETTINGS] {
        let text: String = list(programs, &release).into_iter().map(|line| line + "\n").collect();
        fs::write(release.path(file), text).unwrap();
    }
}

impl Snapshot {
    fn check(&self, release: &Release) {
        let today = (self.list)(&Programs::today(), release);
        let released = release.read(self.file);
        let gone: Vec<_> = released.lines().filter(|line| !today.contains(*line)).collect();
        let path = release.path(self.file);
        assert!(
            gone.is_empty(),
            "these lines of {} are gone:\n{}",
            path.display(),
            gone.join("\n")
        );
    }
}
