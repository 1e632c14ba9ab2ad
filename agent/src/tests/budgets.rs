//! Data budgets. Each of these tests sends about 2.5 MB.

use super::*;

fn run_month(budget: &str, config: &str) -> Vec<Record> {
    let schedules =
        "schedules: { s: { every: 1h, run: [down, up] }, probes: { every: 1h, run: ping } }";
    let world = World::new("2026-04-01T00:00", "UTC", &format!("{schedules}\n{budget}"));
    world.configure(config);
    world.set().peer = steady_peer();
    world.set().reflector.result = Some(probed(Vec::new()));
    for day in 1..=30 {
        world.run_until(&format!("2026-04-{day:02}T23:59"));
    }
    world.records()
}

fn spent(records: &[Record], within: impl Fn(&Record) -> bool) -> u64 {
    let measured =
        records.iter().filter(|record| record.outcome == Outcome::Measured && within(record));
    measured.map(|record| record.capacity().map_or(7200, |result| result.sent_bytes)).sum()
}

fn part(record: &Record, form: &str) -> u32 {
    record.slot.strftime(form).to_string().parse().unwrap()
}

#[test]
fn a_monthly_budget_is_spent_evenly_over_days_hours_and_tasks_through_restarts() {
    let records = run_month("budget: { monthly: 1 GB }", "");
    let total = spent(&records, |_| true);
    assert!((990_000_000..=1_000_000_000).contains(&total), "{total}");
    let share = |within: &dyn Fn(&Record) -> bool| spent(&records, within) as f64 / total as f64;
    for third in 0..3 {
        let days = share(&|record| (part(record, "%d") - 1) / 10 == third);
        let hours = share(&|record| part(record, "%H") / 8 == third);
        assert!((0.27..0.40).contains(&days) && (0.27..0.40).contains(&hours), "{days} {hours}");
    }
    assert!((0.43..0.57).contains(&share(&|record| record.task.as_str() == "up")));
    for record in records.iter().filter(|record| record.outcome != Outcome::Measured) {
        assert!(
            record.reason == Some(Reason::Budget) && record.task.as_str() != "ping",
            "{record:?}"
        );
    }
}

#[test]
fn the_owners_daily_budget_holds_whatever_the_plan_allows_and_favours_no_hour() {
    let records = run_month("budget: { monthly: 1 TB }", "budget: { daily: 20 MB }");
    for day in 1..=30 {
        let total = spent(&records, |record| part(record, "%d") == day);
        assert!((1..=20_000_000).contains(&total), "{total} on day {day}");
    }
    let total = spent(&records, |_| true);
    assert!(total > 30 * 15_000_000, "{total}");
    let evening = spent(&records, |record| part(record, "%H") >= 16) as f64 / total as f64;
    assert!((0.25..0.42).contains(&evening), "{evening}");
}

#[test]
fn what_other_skips_leave_does_not_pile_up_at_the_end_of_the_month() {
    let plan = "budget: { monthly: 1 GB }\nschedules: { s: { every: 20m, run: down, require: { quiet: { down: 1 Mbit/s } } } }";
    let world = World::new("2026-04-01T00:00", "UTC", plan);
    world.set().peer = steady_peer();
    world.set().household_bps = Box::new(|now| Some(now.as_second() as u64 / 3600 % 2 * 5_000_000));
    world.run_until("2026-04-30T23:59");
    let records = world.records();
    let late =
        spent(&records, |record| part(record, "%d") > 20) as f64 / spent(&records, |_| true) as f64;
    assert!((0.27..0.42).contains(&late), "{late}");
}

#[test]
fn a_skip_says_when_latency_tests_take_the_whole_budget() {
    let plan = "budget: { monthly: 4 MB }\n\
                schedules: { s: { every: 1h, run: down }, probes: { every: 1h, run: ping } }";
    let world = World::new("2026-04-01T00:00", "UTC", plan);
    world.set().reflector.result = Some(probed(Vec::new()));
    world.run_until("2026-04-01T05:30");
    let skip = world.records().into_iter().rfind(|record| record.task.as_str() == "down").unwrap();
    assert_eq!(skip.detail.unwrap(), "the plan's monthly 4 MB is kept for the latency tests");
}

#[test]
fn a_revision_in_the_middle_of_a_month_is_paced_by_its_own_needs() {
    let plan = |every: &str| {
        format!("budget: {{ monthly: 1 GB }}\nschedules: {{ s: {{ every: {every}, run: down }} }}")
    };
    let (start, change) = ("2026-04-01T00:00", "2026-04-21T00:00");
    let measured_after_change = |old: &str, new: &str| {
        let world = World::new(start, "UTC", &plan(old));
        world.set().peer = steady_peer();
        let ended =
            AssignedPlan { until: Some(time(change)), ..assigned(1, start, "UTC", &plan(old)) };
        world.at(change, Event::Plans(vec![ended, assigned(2, change, "UTC", &plan(new))]));
        world.run_until("2026-04-30T23:59");
        let is_counted =
            |record: &&Record| record.revision == Some(2) && record.outcome == Outcome::Measured;
        world.records().iter().filter(is_counted).count()
    };
    // Of 80 slots. The first is costed for a faster line.
    assert!(measured_after_change("3h", "3h") >= 78);
    assert!(measured_after_change("20m", "3h") >= 78);
    // Nearly all the budget is left, and a third of the month has a claim to a third of it.
    let thirsty = measured_after_change("24h", "20m");
    assert!((120..200).contains(&thirsty), "{thirsty}");
}

#[test]
fn a_method_that_the_owner_forbids_takes_no_share_of_a_budget() {
    let plan = "  bulk: { method: tcp, peer: a, duration: 60s }
schedules: { s: { every: 1h, run: [down, bulk] } }
budget: { daily: 4 GB }";
    let world = World::new("00:00", "UTC", plan);
    world.configure("methods: [capacity]");
    world.run_until("23:59");
    assert_eq!(world.set().tests.len(), 24);
}

#[test]
fn a_budget_with_room_for_everything_skips_nothing() {
    let records = run_month("budget: { monthly: 100 GB, daily: 3 GB }", "");
    assert!(
        records.len() == 30 * 72
            && records.iter().all(|record| record.outcome == Outcome::Measured)
    );
}

#[test]
fn a_test_that_a_crash_cuts_off_is_paid_for_and_the_next_day_starts_afresh() {
    let world = World::new(
        "2026-03-31T23:00",
        "UTC",
        "schedules: { s: { cron: '0 0,23 * * *', spread: 0, run: down } }",
    );
    world.run_until("2026-03-31T23:00:01");
    let usage =
        |at: &str| world.store.usage(None, &crate::period::Period::around(time(at))[0]).unwrap();
    assert!(usage("2026-03-31T12:00") > 50_000_000);
    assert_eq!(usage("2026-04-01T12:00"), 0);
}

#[test]
fn a_first_test_that_is_known_to_cost_more_than_the_owner_allows_is_not_run() {
    for (config, expected) in [
        ("tier: { down: 100 Mbit/s }", "10:00 down skipped budget"),
        ("tier: { down: 1 Mbit/s }", "10:00 down measured"),
    ] {
        let world = World::new(
            "10:00",
            "UTC",
            "schedules: { s: { cron: '0 10 * * *', spread: 0, run: down } }",
        );
        world.configure(&format!("budget: {{ daily: 1 MB }}\n{config}"));
        world.run_until("10:30");
        assert_eq!(world.ledger(), [expected]);
    }
}
