//! Latency tests beside tests that load the line.

use super::*;

const BOTH: &str = "
schedules:
  always: { every: 1m, spread: 0, run: ping }
  load: { every: 15s, spread: 0, run: down, require: { quiet: { down: 1 kbit/s } } }
";

#[test]
fn probes_and_load_do_not_displace_each_other() {
    let world = World::new("10:00", "UTC", BOTH);
    world.set().probing_bps = 4000;
    world.run_until("10:59:59");
    let records = world.records();
    assert_eq!(records.len(), 60 + 240);
    for record in records {
        let watch = if record.task.as_str() == "ping" { 0 } else { 2 };
        assert_eq!(
            (record.outcome, record.started),
            (Outcome::Measured, Some(record.planned + SignedDuration::from_secs(watch)))
        );
    }
}

#[test]
fn the_tasks_of_one_schedule_still_run_in_order() {
    let world = World::new(
        "10:00",
        "UTC",
        "schedules: { s: { every: 1h, spread: 0, run: [down, ping, up] } }",
    );
    world.run_until("10:30");
    let starts: Vec<_> = world.records().iter().map(|record| record.started.unwrap()).collect();
    assert_eq!(starts, ["10:00:00", "10:00:10", "10:01:00"].map(time));
}

#[test]
fn a_power_cut_or_a_new_plan_during_both_leaves_one_record_of_each() {
    let world = World::new("10:00", "UTC", BOTH);
    world.run_until("10:00:05");
    world.run(time("10:00:06"), time("10:00:14"));
    assert_eq!(world.ledger(), ["10:00 ping failed interrupted", "10:00 down failed interrupted"]);

    let world = World::new("10:00", "UTC", BOTH);
    let ended = AssignedPlan { until: Some(time("09:59")), ..assigned(1, "10:00", "UTC", BOTH) };
    world.at("10:00:05", Event::Plans(vec![ended, assigned(2, "09:59:59", "UTC", BOTH)]));
    world.run_until("10:00:59");
    let ledger = world.ledger();
    assert!(
        ledger.len() == 5 && ledger.iter().all(|line| line.ends_with("measured")),
        "{ledger:?}"
    );
    assert_eq!(world.state.borrow().tests.len(), 5);
}
