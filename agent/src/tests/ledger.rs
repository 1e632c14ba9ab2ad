//! Every slot ends in exactly one record.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

const HOURLY: &str = "schedules: { s: { every: 1h, spread: 0, run: [down, up] } }";

const YEAR: &str = "
windows:
  peak: { days: mon-fri, from: 19:00, to: 23:00 }
schedules:
  evening:
    every: 1h
    window: peak
    spread: 50m
    run: [down, up]
    require: { quiet: { down: 64 kbit/s }, retry: { every: 5m, for: 20m } }
  hourly: { every: 1h, run: down }
  weekly: { cron: 30 2 * * sun, run: [up, later] }
";

#[test]
fn a_year_with_power_cuts_has_exactly_one_record_a_slot_in_every_zone() {
    // Each zone's year 2026 begins at this time in UTC. Lord Howe's clocks move by half an hour,
    // so in October it skips 02:00 and in April it repeats no whole hour.
    for (seed, (zone, start, hours)) in [
        ("UTC", "2026-01-01T00:00", 8760),
        ("Europe/London", "2026-01-01T00:00", 8760),
        ("America/Los_Angeles", "2026-01-01T08:00", 8760),
        ("Asia/Kathmandu", "2025-12-31T18:15", 8760),
        ("Australia/Lord_Howe", "2025-12-31T13:00", 8759),
    ]
    .into_iter()
    .enumerate()
    {
        let world = World::new(start, zone, YEAR);
        world.set().household_bps =
            Box::new(|now| Some(if now.as_second() / 1700 % 3 == 0 { 5_000_000 } else { 1000 }));
        let end = time(start) + SignedDuration::from_hours(365 * 24);
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let mut now = time(start);
        while now < end {
            let cut = now + SignedDuration::from_secs(random.i64(1..40_000));
            world.run(now, cut);
            now = cut + SignedDuration::from_secs(random.i64(1..5000));
        }
        world.run(now, now + SignedDuration::from_hours(2));
        world.store.close_interrupted().unwrap();

        let records: Vec<Record> =
            world.records().into_iter().filter(|record| record.slot < end).collect();
        let mut counts = BTreeMap::new();
        for record in &records {
            *counts.entry(record.schedule.clone().unwrap().to_string()).or_insert(0) += 1;
        }
        // 2026 has 261 weekdays and 52 Sundays.
        assert_eq!(
            counts,
            [("evening".into(), 261 * 4 * 2), ("hourly".into(), hours), ("weekly".into(), 52 * 2)]
                .into(),
            "{zone}"
        );
        assert_year_is_sound(&world, &records);
    }
}

fn assert_year_is_sound(world: &World, records: &[Record]) {
    let (_, assignment) = world.store.assignments().unwrap().remove(0);
    let reasons: BTreeSet<&str> =
        records.iter().filter_map(|record| record.reason.as_ref()).map(Reason::as_str).collect();
    assert!(
        ["agent-down", "cross-traffic", "interrupted", "unsupported"]
            .iter()
            .all(|reason| reasons.contains(reason)),
        "{reasons:?}"
    );

    for record in records {
        let Some(started) = record.started else { continue };
        let is_evening = record.schedule.as_ref().unwrap().as_str() == "evening";
        let allowed = SignedDuration::from_mins(if is_evening { 21 } else { 1 });
        assert!(started >= record.planned && started < record.planned + allowed, "{record:?}");
        assert!(
            !is_evening || (19..23).contains(&assignment.zone.clock(started).hour()),
            "{record:?}"
        );
    }
    // Each test that was run has the one record that says so, and none overlapped another.
    let run: Vec<Timestamp> = world.state.borrow().tests.iter().map(|test| test.began).collect();
    let recorded: BTreeSet<Timestamp> =
        world.records().iter().filter_map(|record| record.started).collect();
    assert_eq!(run, Vec::from_iter(recorded));
    let mut spans: Vec<_> =
        records.iter().filter_map(|record| record.started.zip(record.ended)).collect();
    spans.sort();
    assert!(spans.windows(2).all(|pair| pair[0].1 <= pair[1].0));
}

#[test]
fn slots_that_passed_while_the_agent_was_down_are_recorded_and_not_run() {
    let world = World::new("10:00", "UTC", HOURLY);
    world.run_until("10:30");
    world.run(time("11:10"), time("12:30"));
    let expected = [
        "10:00 down measured",
        "10:00 up measured",
        "11:00 down missed agent-down",
        "11:00 up missed agent-down",
        "12:00 down measured",
        "12:00 up measured",
    ];
    assert_eq!(world.ledger(), expected);
}

#[test]
fn a_test_cut_off_by_a_crash_is_interrupted_and_not_run_again() {
    let world = World::new("10:00", "UTC", HOURLY);
    world.run_until("10:00:01");
    world.run(time("10:00:02"), time("10:30"));
    assert_eq!(world.ledger(), ["10:00 down failed interrupted", "10:00 up measured"]);
    assert_eq!(world.state.borrow().tests.len(), 2);
    assert_eq!(world.records()[0].result, None);
}

#[test]
fn a_revision_that_arrives_late_leaves_no_slot_out_and_runs_none_twice() {
    let old = "schedules: { s: { every: 1h, spread: 0, run: down } }";
    let new = "schedules: { s: { every: 30m, spread: 0, run: down } }";
    let world = World::new("10:00", "UTC", old);
    let ended = AssignedPlan { until: Some(time("10:10")), ..assigned(1, "10:00", "UTC", old) };
    world.at("11:00:01", Event::Plans(vec![ended, assigned(2, "10:10", "UTC", new)]));
    world.run_until("11:45");
    assert_eq!(
        world.ledger(),
        [
            "10:00 down measured",
            "10:30 down missed plan-late",
            "11:00 down measured",
            "11:30 down measured"
        ]
    );
    assert_eq!(
        world.records().iter().map(|record| record.revision.unwrap()).collect::<Vec<_>>(),
        [1, 2, 1, 2]
    );
    assert_eq!(
        (world.state.borrow().tests.len(), world.store.assignments().unwrap().len()),
        (3, 1)
    );
}

#[test]
fn a_withdrawn_plan_stops_running() {
    let world = World::new("10:00", "UTC", HOURLY);
    world.at("10:30", Event::Plans(Vec::new()));
    world.run_until("14:00");
    assert_eq!(world.ledger().len(), 2);
}

#[test]
fn a_plan_from_a_newer_release_holds_up_no_other_and_still_leaves_records() {
    let world = World::new("10:00", "UTC", HOURLY);
    let newer = "schedules: { t: { every: 1h, spread: 0, run: up, require: { moon: full } }, u: { every: 1h, spread: 0, run: down } }";
    world
        .store
        .assign(
            &[assigned(2, "10:00", "UTC", "schedules: ["), assigned(3, "10:00", "UTC", newer)],
            time("10:00"),
        )
        .unwrap();
    world.run_until("10:30");
    assert_eq!(world.ledger(), ["10:00 up skipped unsupported", "10:00 down measured"]);
}

#[test]
fn a_frequent_schedule_does_not_starve_a_rare_one() {
    let world = World::new(
        "10:00",
        "UTC",
        "schedules: { a: { every: 10s, spread: 0, run: down }, b: { every: 1h, spread: 0, run: up } }",
    );
    world.run_until("10:01");
    assert!(world.ledger().contains(&"10:00 up measured".to_owned()));
}

#[test]
fn tests_that_cannot_all_fit_are_skipped_and_never_overlap() {
    let world =
        World::new("10:00", "UTC", "schedules: { s: { every: 5s, spread: 0, run: [down, up] } }");
    world.run_until("10:00:11");
    assert_eq!(world.ledger()[..2], ["10:00 down measured", "10:00 up skipped overlap"]);
}

#[test]
fn the_agent_sleeps_until_there_is_something_to_do() {
    let world = World::new("00:00", "UTC", "schedules: { s: { every: 6h, run: down } }");
    world.run_until("23:00");
    assert_eq!((world.ledger().len(), world.state.borrow().wake_ups), (4, 4));
}
