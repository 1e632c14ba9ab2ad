//! The real programs, with real packets between network namespaces.
//!
//! A test whose needs are missing shows as ignored. `LINEGAUGE_UDPST` and `LINEGAUGE_MACH`
//! give the paths of those programs.

mod browser;
mod causes;
mod console;
mod exports;
mod faults;
mod fleet;
mod gateway;
mod latency;
mod lines;
mod mbm;
mod prometheus;
mod rpm;
mod stores;
#[path = "../support/mod.rs"]
mod support;
mod tcp;
mod udpst;

use std::process::{Command, ExitCode};

use libtest_mimic::{Arguments, Conclusion, Trial};
use linegauge_simulator::netns::{Home, Isp, Namespace, gain_privileges};
use serde_json::Value;

use support::*;

fn main() -> ExitCode {
    let lines = gain_privileges().is_ok() && Isp::new().is_ok_and(|isp| isp.connect(None).is_ok());
    let run = |trials: Vec<Trial>, threads: usize| {
        let arguments = Arguments { test_threads: Some(threads), ..Arguments::from_args() };
        libtest_mimic::run(&arguments, trials)
    };
    let conclusions = [run(timed(lines), 1), run(patient(lines), 3)];
    if conclusions.iter().any(Conclusion::has_failed) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    }
}

/// These time real packets, so each needs the machine to itself.
fn timed(lines: bool) -> Vec<Trial> {
    let mut trials = trials![lines =>
        lines::a_clean_line_is_measured_in_both_families,
        lines::marks_and_a_black_hole_reach_the_result,
        lines::a_small_mtu_on_the_gateway_is_kept_to,
        lines::the_hop_limit_is_kept_to,
        lines::a_starved_gateway_is_host_limited,
        lines::a_gateway_with_no_route_has_its_line_down,
        mbm::a_good_line_passes_and_a_shallow_or_lossy_one_fails,
        mbm::marks_from_a_real_queue_are_counted,
        latency::a_gateway_that_loses_its_address_records_an_outage,
        latency::an_agent_keeps_probes_under_its_own_load_apart,
        rpm::a_deep_queue_is_less_responsive_than_a_shallow_one,
        rpm::on_a_bare_pair_a_processor_is_the_limit,
        tcp::the_three_steps_run_behind_a_black_hole,
        tcp::a_slow_transfer_is_given_its_cause,
        mbm::a_home_whose_tcp_and_udp_have_different_addresses_is_served,
        faults::a_household_that_starts_during_a_test_spoils_it,
    ];
    trials.extend(
        trials![lines && has_prometheus() => fleet::a_shaped_line_reaches_the_controller_and_prometheus],
    );
    trials.extend(trials![lines && latency::has_scapy() =>
        latency::our_agent_uses_a_reflector_made_with_scapy,
        latency::a_sender_made_with_scapy_uses_our_peer,
        latency::another_sender_uses_port_862_with_a_hexadecimal_key,
    ]);
    trials.extend(trials![lines => latency::a_peer_does_not_answer_a_broadcast]);
    trials.extend(trials![lines && is_installed("setpriv") =>
        latency::a_peer_runs_without_port_862_if_it_may_not_or_is_not_to_bind_it,
    ]);
    trials.extend(
        trials![lines && is_installed("setpriv") => tcp::a_buffer_that_the_kernel_caps_is_warned_of],
    );
    trials.extend(trials![lines && rpm::nginx().is_some() => rpm::our_agent_uses_nginx]);
    trials.extend(trials![lines && is_installed("curl") && is_installed("h2load") => rpm::curl_and_h2load_use_our_peer]);
    trials.extend(trials![lines && rpm::mach().is_some() => rpm::mach_uses_our_peer]);
    trials.extend(trials![lines && udpst::program().is_some() =>
        udpst::our_agent_uses_their_server,
        udpst::their_client_uses_our_peer,
    ]);
    trials
}

/// These mostly wait for slots, and can do so side by side.
fn patient(lines: bool) -> Vec<Trial> {
    let mut trials =
        trials![lines => faults::a_partition_a_dead_peer_and_a_lost_interface_are_told_apart];
    trials.extend(trials![lines =>
        gateway::a_test_stays_on_the_line_whatever_the_routes_prefer,
        gateway::the_household_is_seen_beside_an_access_tunnel,
        gateway::a_tests_own_bytes_are_never_the_households,
        gateway::a_peer_that_restarts_is_not_an_outage_of_the_line,
        gateway::ipv6_is_bound_to_the_line_too,
        gateway::what_the_gateways_own_shaper_drops_is_not_the_households,
        gateway::records_get_through_a_path_that_drops_large_packets,
    ]);
    trials.extend(trials![lines && is_installed("nft") =>
        gateway::a_mark_routes_a_test_and_one_that_a_firewall_sets_does_not,
        gateway::a_firewall_that_overrules_the_binding_is_not_an_outage,
        gateway::a_stream_on_the_lan_spoils_each_method,
    ]);
    trials.extend(trials![lines && faults::can_mount() && is_installed("dnsmasq") =>
        gateway::a_dead_resolver_is_dns_and_the_last_addresses_stay_in_use,
    ]);
    trials.extend(trials![lines =>
        causes::a_line_that_dies_interrupts_a_test,
        causes::a_path_too_long_or_too_slow_for_a_test_is_named,
        causes::a_starved_peer_is_not_taken_for_the_line,
        causes::a_client_that_vanishes_gives_up_its_place,
    ]);
    trials.extend(trials![lines && faults::can_mount() =>
        gateway::ipv6_that_leads_nowhere_is_named_as_the_cause,
        faults::full_and_read_only_disks_lose_no_record,
        stores::a_controller_on_a_full_or_read_only_disk_is_not_ready_but_serves_reads,
    ]);
    trials.extend(trials![lines && has_prometheus() =>
        fleet::the_other_methods_run_with_the_fleets_key_and_reach_the_metrics,
        prometheus::the_demo_on_emulated_lines_gives_every_dashboard_query_data,
    ]);
    trials.extend(
        trials![is_installed("promtool") => prometheus::each_alert_fires_for_its_trouble_and_no_other],
    );
    trials.extend(
        trials![lines && is_installed("chromedriver") => console::the_console_works_in_a_browser],
    );
    trials.extend(trials![lines && is_installed("yanglint") && exports::yang_modules().is_some() => exports::an_rfc8194_export_is_valid_under_yanglint]);
    trials
}

fn has_prometheus() -> bool {
    is_installed("prometheus") && is_installed("promtool")
}

fn start_in(namespace: &Namespace, line: &str) -> Service {
    Service::spawn(command(line), |command| namespace.spawn(command).unwrap())
}

fn fetch_in(namespace: &Namespace, url: &str) -> Option<String> {
    namespace.inside(|| Ok(fetch(url))).unwrap()
}

fn output_in(namespace: &Namespace, line: &str) -> std::process::Output {
    namespace.spawn(&mut command(line)).unwrap().wait_with_output().unwrap()
}

/// A peer on every address, and a home on `line`, or on a bare pair if that is empty.
fn lab(line: &str, peer_flags: &str) -> (Service, Isp, Home) {
    let isp = Isp::new().unwrap();
    let home = isp
        .connect(
            Some(line).filter(|line| !line.is_empty()).map(|line| line.parse().unwrap()).as_ref(),
        )
        .unwrap();
    let peer = start_in(&isp.namespace, &format!("linegauge peer {peer_flags}"));
    peer.logged("listening on ");
    (peer, isp, home)
}

fn measure(home: &Home, flags: &str) -> Value {
    let output =
        output_in(&home.namespace, &format!("linegauge-agent measure capacity --json {flags}"));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Measures until the agent trusts its result. On a noisy machine it may rightly not.
#[track_caller]
fn trusted_result(home: &Home, flags: &str) -> Value {
    eventually(flags, || {
        let record = measure(home, flags);
        let noise = record["reason"] == "host-limited" || record["reason"] == "peer-limited";
        assert!(record["outcome"] == "measured" || noise, "{record}");
        (!noise).then(|| record["result"].clone())
    })
}

/// The benchmark judges accuracy. These tests only catch a wrong unit, layer or direction.
#[track_caller]
fn assert_near(bps: &Value, megabits: f64, percent: f64) {
    assert!(
        (bps.as_f64().unwrap() / megabits / 1e6 - 1.0).abs() * 100.0 <= percent,
        "{bps} bit/s is not {megabits} Mbit/s"
    );
}
