//! What is checked before a test, and what is tried again.

use super::*;

const QUIET: &str = "
schedules:
  s:
    every: 1h
    spread: 0
    run: [down, up]
    require: { quiet: { down: 64 kbit/s, up: 32 kbit/s }, retry: { every: 1m, for: 20m } }
";

const PLAIN: &str = "schedules: { s: { every: 1h, spread: 0, run: down } }";

fn busy_until(world: &World, until: &str, bps: u64) {
    let until = time(until);
    world.state.borrow_mut().household_bps =
        Box::new(move |now| Some(if now < until { bps } else { 0 }));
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
    world.state.borrow_mut().household_bps = Box::new(|_| None);
    world.run_until("10:30");
    assert_eq!(
        world.ledger(),
        ["10:00 down skipped traffic-unknown", "10:00 up skipped traffic-unknown"]
    );
}

#[test]
fn a_full_peer_gets_a_retry_and_then_the_slot_is_skipped() {
    for (refusals, expected) in [(1, "10:00 down measured"), (2, "10:00 down skipped peer-busy")] {
        let world = World::new("10:00", "UTC", PLAIN);
        let mut answers =
            std::iter::repeat_n(ending(Outcome::Skipped, Some(Reason::PeerBusy)), refusals);
        world.state.borrow_mut().peer =
            Box::new(move |_| answers.next().unwrap_or(ending(Outcome::Measured, None)));
        world.run_until("10:30");
        assert_eq!((world.ledger(), world.records()[0].attempts), (vec![expected.to_owned()], 2));
    }
}

#[test]
fn the_monthly_budget_survives_a_restart_and_is_renewed() {
    let world =
        World::new("2026-03-31T21:00", "UTC", &format!("{PLAIN}\nbudget: {{ monthly: 100 MB }}"));
    world.run_until("2026-03-31T22:30");
    world.run_until("2026-04-01T00:30");
    assert_eq!(
        world.ledger(),
        [
            "21:00 down measured",
            "22:00 down measured",
            "23:00 down skipped budget",
            "00:00 down measured"
        ]
    );
}

fn full_length_tests(line: &'static str) -> Vec<usize> {
    let world = World::new("00:00", "UTC", PLAIN);
    world.state.borrow_mut().peer = peer_behind(line);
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
