//! Holds today's programs to what each release wrote, printed and offered, through their command
//! lines, HTTP and files alone. Anything may be added; nothing may vanish or change.
//!
//! Each release has a folder here, which is never edited. The tests that pair its programs with
//! today's need the folder of those programs in `LINEGAUGE_RELEASED`.
//!
//! To pin a new release, start `linegauge-lab cluster`. The script then has the release write its
//! fixtures, and the suite lists its interfaces:
//!
//! ```sh
//! tests/release/pin/pin.sh PROGRAMS --registry-url URL --records-url URL
//! LINEGAUGE_PIN=PROGRAMS cargo test --test release
//! ```

#[path = "../support/mod.rs"]
mod support;

mod agent;
mod cluster;
mod compare;
mod controller;
mod corrections;
mod http;
mod interfaces;
mod interop;
mod programs;
mod release;
mod tokens;

use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};
use linegauge_lab::cluster::Cluster;

use programs::Programs;
use release::Release;
use support::{is_installed, trials};

fn main() -> ExitCode {
    if let Some(programs) = Programs::named_by("LINEGAUGE_PIN") {
        interfaces::pin(&programs);
        return ExitCode::SUCCESS;
    }
    let mut trials = trials![Programs::released().is_some() =>
        interop::the_released_agent_runs_every_method_with_todays_servers,
        interop::todays_agent_runs_every_method_with_the_released_servers,
        interop::each_version_gets_the_adaptive_search_from_the_others_peer,
    ];
    trials.extend(Release::all().iter().flat_map(trials_of));
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn trials_of(release: &Release) -> Vec<Trial> {
    macro_rules! given {
        ($possible:expr => $($test:path),* $(,)?) => {
            vec![$(trial(release, stringify!($test), $test).with_ignored_flag(!$possible)),*]
        };
    }
    let has_curl = is_installed("curl");
    let groups = [
        given![has_curl && is_installed("psql") && Cluster::is_possible() =>
            cluster::restored_dumps_read_as_they_did,
        ],
        given![true =>
            controller::a_data_folder_reads_as_it_did,
            controller::a_data_folder_reads_the_same_after_backup_and_restore,
            tokens::operators_tokens_keep_their_roles,
            tokens::revoked_and_expired_tokens_stay_refused,
            tokens::peers_and_agents_still_join_with_their_tokens,
            agent::a_store_reads_as_it_did,
            agent::undelivered_records_are_delivered_whole,
            agent::a_revoked_agent_stays_shut_out,
            interfaces::no_command_flag_or_value_disappears,
            interfaces::no_setting_disappears,
            interfaces::no_json_field_disappears,
            interfaces::no_csv_column_disappears_or_moves,
        ],
        given![has_curl =>
            interfaces::no_route_disappears,
            interfaces::no_metric_or_label_disappears,
        ],
    ];
    groups.into_iter().flatten().collect()
}

fn trial(release: &Release, name: &str, test: fn(&Release)) -> Trial {
    let release = release.clone();
    Trial::test(format!("{}::{name}", release.version), move || {
        test(&release);
        Ok(())
    })
}
