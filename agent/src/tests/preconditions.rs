//! What is checked before a test, and what is tried again.

use super::*;
use crate::store::setting;

pub(super) const QUIET: &str = "
schedules:
  s:
    every: 1h
    spread: 0
    run: [down, up]
    require: { quiet: { down: 64 kbit/s, up: 32 kbit/s }, retry: { every: 1m, for: 20m } }
";

fn busy_until(world: &World, until: &str, bps: u64) {
    let until = time(until);
    world.set().household_bps = Box::new(move |now| Some(if now < until { bps } else { 0 }));
}

#[test]
fn the_agents_own_tests_are_not_cross_traffic() {
    let world = World::new("10:00", "UTC", QUIET);
    world.run_until("10:30");
    assert_eq!(world.ledger(), ["10:00 down measured", "10:00 up measured"]);
    assert_eq!(world.records()[1].cross_traffic.as_ref().unwrap().down_bps, 0);
}

#[test]
fn a_busy_line_is_tried_again_until_it_is_quiet() {
    let world = World::new("10:00", "UTC", QUIET);
    busy_until(&world, "10:04:30", 40_000);
    world.run_until("10:30");
    let record = &world.records()[0];
    assert_eq!(
        (record.outcome, record.attempts, record.started),
        (Outcome::Measured, 6, Some(time("10:05:02")))
    );
}

#[test]
fn a_line_that_stays_busy_is_a_skip_with_its_evidence() {
    let world = World::new("10:00", "UTC", QUIET);
    busy_until(&world, "10:25", 8_000_000);
    world.run_until("10:59");
    assert_eq!(
        world.ledger(),
        ["10:00 down skipped cross-traffic", "10:00 up skipped cross-traffic"]
    );
    let record = &world.records()[0];
    assert_eq!((record.attempts, record.started, &record.result), (21, None, &None));
    assert_eq!(record.cross_traffic.as_ref().unwrap().peak_down_bps, 8_000_000);
}

#[test]
fn retries_end_with_the_window() {
    let plan = QUIET.replace("spread: 0", "spread: 0\n    window: w")
        + "windows: { w: { from: 10:00, to: 10:05 } }";
    let world = World::new("10:00", "UTC", &plan);
    busy_until(&world, "10:04:30", 8_000_000);
    world.run_until("11:00");
    assert_eq!(
        world.ledger(),
        ["10:00 down skipped cross-traffic", "10:00 up skipped cross-traffic"]
    );
}

#[test]
fn a_task_whose_turn_comes_after_the_window_is_not_started() {
    let plan = "windows: { w: { from: 10:00, to: 10:01 } }\nschedules:\n  s: { every: 1m, window: w, spread: 0, run: [down, up], require: { quiet: { up: 1 kbit/s, for: 30s } } }";
    let world = World::new("10:00", "UTC", plan);
    world.run_until("11:00");
    assert_eq!(world.ledger(), ["10:00 down measured", "10:00 up skipped window-closed"]);
}

#[test]
fn unknown_traffic_is_not_taken_for_none() {
    let world = World::new("10:00", "UTC", QUIET);
    world.set().household_bps = Box::new(|_| None);
    world.run_until("10:30");
    assert_eq!(
        world.ledger(),
        ["10:00 down skipped traffic-unknown", "10:00 up skipped traffic-unknown"]
    );
}

#[test]
fn a_full_peer_gets_a_retry_and_then_the_slot_is_skipped() {
    for (refusals, expected) in [(1, "10:00 down measured"), (2, "10:00 down skipped peer-busy")] {
        let world = World::new("10:00", "UTC", HOURLY_DOWN);
        let mut answers =
            std::iter::repeat_n(ending(Outcome::Skipped, Some(Reason::PeerBusy)), refusals);
        world.set().peer =
            Box::new(move |_| answers.next().unwrap_or(ending(Outcome::Measured, None)));
        world.run_until("10:30");
        assert_eq!((world.ledger(), world.records()[0].attempts), (vec![expected.to_owned()], 2));
    }
}

fn full_length_tests(line: &'static str) -> Vec<usize> {
    let world = World::new("00:00", "UTC", HOURLY_DOWN);
    world.set().peer = peer_behind(line);
    world.run_until("06:30");
    world.run_until("12:30");
    let results = world.records().into_iter().map(|record| record.capacity().unwrap());
    results
        .enumerate()
        .filter(|(_, result)| result.main.intervals.len() == 10)
        .map(|(index, _)| index)
        .collect()
}

#[test]
fn one_test_in_eleven_runs_in_full_and_all_do_once_a_boost_is_seen() {
    assert_eq!(full_length_tests("--rate 2Mbit/s"), [0, 11]);
    assert_eq!(
        full_length_tests("--rate 2Mbit/s --boost 4Mbit/s --boost-bytes 3MB"),
        Vec::from_iter(0..13)
    );
}

const QUIET_ONCE: &str = "schedules: { s: { every: 1h, spread: 0, run: down, require: { quiet: { down: 1%, up: 1 Mbit/s } } } }";

#[test]
fn a_share_of_the_tier_is_a_limit_only_where_the_tier_is_known() {
    for (config, expected) in [
        ("", "10:00 down skipped tier-unknown"),
        ("tier: { down: 40 Mbit/s }", "10:00 down skipped cross-traffic"),
        ("tier: { down: 60 Mbit/s }", "10:00 down measured"),
    ] {
        let world = World::new("10:00", "UTC", QUIET_ONCE);
        world.configure(config);
        busy_until(&world, "11:00", 500_000);
        world.run_until("10:30");
        assert_eq!(world.ledger(), [expected]);
    }
}

#[test]
fn traffic_that_offload_hides_is_seen_by_the_driver_or_a_replaced_source() {
    for (config, has_driver_counters, outcome) in [
        ("", false, Outcome::Measured),
        ("", true, Outcome::Skipped),
        ("counters: { command: switch }", false, Outcome::Skipped),
    ] {
        let world = World::new("10:00", "UTC", QUIET);
        world.configure(config);
        world.set().is_offloaded = true;
        world.set().has_driver_counters = has_driver_counters;
        busy_until(&world, "11:00", 8_000_000);
        world.run_until("10:30");
        assert_eq!(world.records()[0].outcome, outcome);
    }
}

#[test]
fn a_counter_that_wraps_or_is_reset_gives_no_wrong_rate() {
    let once = QUIET.replace("[down, up]", "down").replace(", retry: { every: 1m, for: 20m }", "");
    let upsets: [fn(&mut world::State); 3] = [
        |_| {},
        |state| state.counted = [0; 2],
        // PPPoE has reconnected, and the new interface has counted more than the old.
        |state| {
            (state.link, state.counted) = (link(9, true), [u64::from(u32::MAX) + (1 << 32) - 9; 2])
        },
    ];
    for upset in upsets {
        let world = World::new("10:00", "UTC", &once);
        (world.set().counter_bits) = 32;
        world.set().counted = [u64::from(u32::MAX) - 3000; 2];
        busy_until(&world, "11:00", 16_000);
        world.change_at("10:00:01", upset);
        world.run_until("10:30");
        let record = &world.records()[0];
        assert_eq!(
            (record.outcome, record.cross_traffic.as_ref().unwrap().down_bps),
            (Outcome::Measured, 16_000)
        );
    }
}

#[test]
fn a_busy_processor_is_a_skip_with_its_load() {
    let world = World::new(
        "10:00",
        "UTC",
        &HOURLY_DOWN.replace("run: down", "run: down, require: { cpu: 50% }"),
    );
    world.set().cpu_percent = 80;
    world.change_at("10:30", |state| state.cpu_percent = 20);
    world.run_until("11:30");
    assert_eq!(world.ledger(), ["10:00 down skipped cpu", "11:00 down measured"]);
    assert_eq!(
        world.records().iter().map(|record| record.cpu_busy_ratio).collect::<Vec<_>>(),
        [Some(0.8), Some(0.2)]
    );
}

const LOAD_AND_PROBE: &str = "schedules: { s: { every: 1h, spread: 0, run: [down, ping] } }";

#[test]
fn a_line_that_goes_down_fails_its_load_tests_and_is_still_probed() {
    let failures: [fn(&mut world::State); 3] = [
        |state| state.link = link(2, false),
        |state| state.link = None,
        |state| state.router.routes.clear(),
    ];
    let probes = ["measured", "measured", "failed line-down"];
    for (failure, probes) in failures.into_iter().zip(probes) {
        let world = World::new("10:00", "UTC", LOAD_AND_PROBE);
        world.change_at("10:30", failure);
        world.change_at("11:30", |state| {
            (state.router.routes, state.link) = (vec!["wan"], link(3, true))
        });
        world.run_until("12:00:30");
        assert_eq!(
            world.ledger()[2..],
            ["11:00 down failed line-down", &format!("11:00 ping {probes}"), "12:00 down measured"]
        );
    }
}

#[test]
fn a_misspelt_interface_is_not_a_line_that_is_down() {
    let world = World::new("10:00", "UTC", QUIET);
    world.store.put(setting::WAN, &"wna".to_owned()).unwrap();
    world.set().link = None;
    world.set().household_bps = Box::new(|_| None);
    world.run_until("10:30");
    assert_eq!(world.ledger()[0], "10:00 down skipped other-route");
}

#[test]
fn a_backup_is_not_tested_and_a_metered_line_is_only_probed() {
    for (config, first, then, expected) in [
        ("", "wan", "wwan0", ["11:00 down skipped backup-wan", "11:00 ping skipped backup-wan"]),
        ("", "wwan0", "wwan0", ["11:00 down measured", "11:00 ping measured"]),
        ("wan: { backup: [] }", "wan", "wwan0", ["11:00 down measured", "11:00 ping measured"]),
        (
            "wan: { backup: eth2 }",
            "wan",
            "eth2",
            ["11:00 down skipped backup-wan", "11:00 ping skipped backup-wan"],
        ),
        (
            "wan: { metered: ['wwan*'] }",
            "wwan0",
            "wwan0",
            ["11:00 down skipped metered-wan", "11:00 ping measured"],
        ),
    ] {
        let world = World::new("10:00", "UTC", LOAD_AND_PROBE);
        world.configure(config);
        world.set().router.routes = vec![first];
        world.change_at("10:30", move |state| state.router.routes = vec![then]);
        world.run_until("11:30");
        assert_eq!(world.ledger()[2..], expected);
    }
}

#[test]
fn a_test_that_ends_on_the_backup_is_inconclusive() {
    let world = World::new("10:00", "UTC", HOURLY_DOWN);
    world.change_at("10:00:05", |state| state.router.routes = vec!["usb0"]);
    world.run_until("10:30");
    assert_eq!(world.ledger(), ["10:00 down inconclusive backup-wan"]);
}

#[test]
fn a_dead_line_is_told_from_a_dead_peer() {
    let witness = "witnesses: [dns.example, 198.51.100.1:53]";
    for (config, alive, expected) in [
        (witness, vec![], "line-down"),
        (witness, vec!["dns.example"], "peer-unreachable"),
        (witness, vec!["198.51.100.1"], "peer-unreachable"),
        // With nobody else to ask, the line gets the benefit of the doubt.
        ("witnesses: 198.51.100.1:53", vec![], "peer-unreachable"),
    ] {
        let world = World::new("10:00", "UTC", HOURLY_DOWN);
        world.configure(config);
        world.set().alive = alive;
        world.set().peer = Box::new(|_| ending(Outcome::Failed, Some(Reason::PeerUnreachable)));
        world.run_until("10:30");
        assert_eq!(world.ledger(), [format!("10:00 down failed {expected}")]);
    }
}

#[test]
fn a_method_that_hangs_is_given_up_and_the_next_slot_runs() {
    let world = World::new("10:00", "UTC", HOURLY_DOWN);
    world.set().test_length = Duration::from_hours(1000);
    world.change_at("10:30", |state| state.test_length = Duration::from_secs(10));
    world.run_until("11:30");
    assert_eq!(world.ledger(), ["10:00 down failed agent-fault", "11:00 down measured"]);
    assert!(world.records()[0].ended < Some(time("10:05")));
}

#[test]
fn the_owner_can_forbid_a_method_and_pause_a_running_test() {
    let world = World::new("10:00", "UTC", LOAD_AND_PROBE);
    world.configure("methods: [latency]");
    world.change_at("11:00:20", |state| state.is_paused = true);
    world.run_until("12:30");
    let pings: Vec<_> =
        world.ledger().into_iter().filter(|line| !line.ends_with("down skipped owner")).collect();
    assert_eq!(
        pings,
        ["10:00 ping measured", "11:00 ping failed owner", "12:00 ping skipped owner"]
    );
}
