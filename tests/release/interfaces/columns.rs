//! The columns of each CSV file, with their positions: `export.csv 02 agent`. Readers may go by
//! position, so a new column belongs at the end.

use super::Lines;
use crate::programs::Programs;
use crate::release::Release;
use crate::support::{Scratch, run};

pub(super) fn list(programs: &Programs, release: &Release) -> Lines {
    let scratch = Scratch::new();
    let data = release.copy("controller", &scratch);
    let mut lines = Lines::new();
    for (file, arguments) in [
        ("report.csv", "report --format csv"),
        ("export.csv", "export --format csv"),
        ("pseudonymous.csv", "export --format csv --pseudonymous"),
        ("usac-speed.csv", "export --format usac-speed"),
        ("usac-latency.csv", "export --format usac-latency"),
    ] {
        let text = run(&format!("{} {arguments} --data {data}", programs.linegauge));
        let header = text.trim_start_matches('\u{FEFF}').lines().next().unwrap();
        let columns = (1..).zip(header.split(','));
        lines.extend(columns.map(|(position, name)| format!("{file} {position:02} {name}")));
    }
    lines
}
