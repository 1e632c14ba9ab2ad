//! What is in `packaging/`, and the published schema.
//! A test whose programs are missing, or that needs root, shows as ignored.

mod as_root;
mod schema;
#[path = "../support/mod.rs"]
mod support;

use std::process::ExitCode;

use libtest_mimic::Arguments;

use support::*;

fn main() -> ExitCode {
    let can_boot = nix::unistd::geteuid().is_root() && is_installed("systemd-nspawn");
    let trials = [
        trials![can_boot && is_installed("dh_installsysusers") => as_root::the_debian_packages_install_run_upgrade_and_purge],
        trials![can_boot && is_installed("busybox") => as_root::the_openwrt_service_keeps_its_identity_through_an_upgrade],
        trials![is_installed("shellcheck") => the_scripts_pass_shellcheck],
        trials![is_installed("promtool") => the_prometheus_configuration_is_valid],
        trials![is_installed("docker-compose") => the_compose_file_is_valid],
        trials![schema::has_validator() => schema::the_plans_schema_accepts_plans_and_catches_slips],
        trials![true => grafana_knows_how_often_prometheus_scrapes],
        trials![true => each_configuration_file_shows_every_option],
    ];
    libtest_mimic::run(&Arguments::from_args(), trials.into_iter().flatten().collect()).exit_code()
}

fn the_scripts_pass_shellcheck() {
    let scripts = ".ci/run .ci/quick packaging/*/build packaging/debian/*rm packaging/openwrt/files/*.init tests/packages/*.sh tests/release/pin/*.sh";
    stdout(command("sh -c").arg(format!("shellcheck {scripts}")).output().unwrap());
}

fn the_prometheus_configuration_is_valid() {
    assert!(
        run("promtool check config packaging/prometheus/prometheus.yml").contains("rules found")
    );
}

fn the_compose_file_is_valid() {
    let mut compose =
        command("docker-compose --file packaging/compose/compose.yaml config --services");
    assert_eq!(
        stdout(compose.env("PUBLIC_URL", "https://controller.invalid").output().unwrap())
            .lines()
            .count(),
        4
    );
}

/// Otherwise `$__rate_interval` may span too few samples for a rate.
fn grafana_knows_how_often_prometheus_scrapes() {
    let value = |text: &'static str, key| text.split_once(key).unwrap().1.split_whitespace().next();
    assert_eq!(
        value(include_str!("../../packaging/compose/grafana-datasources.yaml"), "timeInterval:"),
        value(include_str!("../../packaging/prometheus/prometheus.yml"), "scrape_interval:")
    );
}

fn each_configuration_file_shows_every_option() {
    let not_its_own = |file: &str, flag: &str| match flag {
        "help" | "config" | "json" | "token" | "url" => true,
        "data" | "registry-url" | "records-url" => file == "peer",
        _ => false,
    };
    for (service, file) in [
        ("linegauge serve", "controller"),
        ("linegauge peer", "peer"),
        ("linegauge-agent run", "agent"),
    ] {
        let (help, text) = (
            run(&format!("{service} --help")),
            std::fs::read_to_string(format!("packaging/debian/etc/{file}.yaml")).unwrap(),
        );
        let flags =
            help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next());
        let mut expected: Vec<_> = flags
            .filter(|flag| !not_its_own(file, flag))
            .map(|flag| flag.replace('-', "_"))
            .collect();
        let keys =
            text.lines().filter_map(|line| Some(line.trim_start_matches('#').split_once(':')?.0));
        let mut shown: Vec<_> =
            keys.filter(|key| !key.contains(' ') && *key != "version").collect();
        expected.sort();
        shown.sort();
        assert_eq!(shown, expected, "{file}");
    }
}
