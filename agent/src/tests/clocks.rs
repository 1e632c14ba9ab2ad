//! Clocks that are wrong, that step, and that stand still.

use super::*;

const HOUR: SignedDuration = SignedDuration::from_hours(1);
const YEAR: SignedDuration = SignedDuration::from_hours(8760);

/// A member that ran from 09:30 to 10:30, and has just booted at 11:30 with no controller.
fn rebooted_offline(schedules: &str, error: SignedDuration) -> World {
    let world = World::member("09:30", schedules);
    world.run_until("10:30");
    world.boot(time("11:30"), error);
    world.set().network = Network::Down;
    world
}

#[test]
fn a_clock_that_steps_forward_or_a_suspend_fires_nothing() {
    let world = World::new("09:30", "UTC", HOURLY_DOWN);
    world.at("09:40", Event::ClockStep(SignedDuration::from_mins(90)));
    world.at("11:00", Event::Suspend(Duration::from_mins(40)));
    world.run_until("12:00");
    assert_eq!(
        world.ledger(),
        [
            "10:00 down missed clock-step",
            "11:00 down missed clock-step",
            "12:00 down measured",
            "13:00 down missed agent-down"
        ]
    );
    assert!(world.records().iter().all(|record| record.clock == Some(ClockSource::Unverified)));
}

#[test]
fn a_clock_that_steps_back_repeats_nothing() {
    let world = World::new("10:00", "UTC", HOURLY_DOWN);
    world.at("11:30", Event::ClockStep(-2 * HOUR));
    world.run_until("14:30");
    assert_eq!(
        world.ledger(),
        ["10:00 down measured", "11:00 down measured", "12:00 down measured"]
    );
    assert_eq!(world.set().tests.len(), 3);
}

#[test]
fn a_suspend_spoils_the_test_that_it_cuts_into_and_misses_the_slots_that_pass() {
    let world = World::new("10:00", "UTC", HOURLY_DOWN);
    world.set().peer = steady_peer();
    world.at("10:00:05", Event::Suspend(Duration::from_mins(90)));
    world.run_until("12:30");
    assert_eq!(
        world.ledger(),
        [
            "10:00 down inconclusive interrupted",
            "11:00 down missed agent-down",
            "12:00 down measured"
        ]
    );
}

#[test]
fn a_lone_agent_whose_clock_leapt_ahead_goes_on_once_ntp_mends_it() {
    let world = World::new("10:00", "UTC", HOURLY_DOWN);
    world.at("10:20", Event::ClockStep(10 * YEAR));
    world.at("10:40", Event::Synchronise);
    world.run_until("11:30");
    assert_eq!(world.ledger(), ["10:00 down measured", "11:00 down measured"]);
    assert_eq!(world.records()[1].clock, Some(ClockSource::Ntp));
}

#[test]
fn a_member_keeps_the_controllers_time_whatever_its_clock_does() {
    for error in [-56 * YEAR, -HOUR, SignedDuration::from_secs(30), 10 * YEAR] {
        let world = World::member("09:30", HOURLY_DOWN);
        world.boot(time("09:30"), error);
        world.change_at("10:10", |state| state.network = Network::Down);
        world.at("10:20", Event::ClockStep(-5 * HOUR));
        world.run_until("11:30");
        // The process starts again in the same boot, still with no controller.
        world.change_at("12:10", |state| state.network = Network::Up);
        world.run_until("12:30");

        let records = world.central();
        assert_eq!(
            lines(&records),
            ["10:00 down measured", "11:00 down measured", "12:00 down measured"]
        );
        let began: Vec<_> = world.set().tests.iter().map(|test| test.began).collect();
        assert_eq!(began, ["10:00", "11:00", "12:00"].map(time));
        assert_eq!(
            (records[0].clock.clone(), records[0].clock_error_ms),
            (Some(ClockSource::Controller), Some(error.as_millis() as i64))
        );
    }
}

#[test]
fn a_controller_whose_clock_leaps_ahead_for_a_while_costs_no_slot() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.change_at("10:40", |state| state.controller_error = 24 * HOUR);
    world.change_at("11:20", |state| state.controller_error = SignedDuration::ZERO);
    world.run_until("12:30");
    assert_eq!(
        world.ledger(),
        ["10:00 down measured", "11:00 down measured", "12:00 down measured"]
    );
    assert_eq!(lines(&world.central()), world.ledger());
}

#[test]
fn a_controller_that_leaps_and_falls_silent_leaves_no_lasting_doubt() {
    let world =
        World::member("09:30", "schedules: { s: { cron: '0 11,12 * * *', spread: 0, run: down } }");
    world.change_at("10:10", |state| state.controller_error = 24 * HOUR);
    world.change_at("10:30", |state| state.network = Network::Down);
    world.run_until("12:30");
    assert_eq!(world.ledger(), ["11:00 down skipped clock", "12:00 down measured"]);
}

#[test]
fn a_controller_that_keeps_to_its_leap_is_believed_after_an_hour() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.change_at("10:10", |state| state.controller_error = SignedDuration::from_mins(5));
    world.run_until("12:30");
    assert_eq!(
        world.ledger(),
        ["10:00 down measured", "11:00 down inconclusive clock", "12:00 down measured"]
    );
    assert_eq!(world.set().tests[2].began, time("11:55"));
}

#[test]
fn a_time_that_the_controller_doubts_is_never_followed() {
    for error in [50 * HOUR, -50 * HOUR] {
        let world = World::member("09:30", HOURLY_DOWN);
        world.change_at("10:10", move |state| {
            state.controller_error = error;
            state.controller_doubts_its_time = true;
        });
        world.run_until("13:30");
        let expected = ["10", "11", "12", "13"].map(|hour| format!("{hour}:00 down measured"));
        assert_eq!(lines(&world.central()), expected);
    }
}

#[test]
fn tests_from_a_dispute_wait_for_the_controller_to_settle_it() {
    for (restarts, leap_holds) in [(false, true), (true, true), (true, false)] {
        let world = World::member("09:30", HOURLY_DOWN);
        world.change_at("10:10", |state| state.controller_error = SignedDuration::from_mins(5));
        world.change_at("11:05", |state| state.network = Network::Down);
        if restarts {
            world.run_until("11:07");
        }
        world.change_at("12:10", move |state| {
            state.network = Network::Up;
            state.controller_error *= i32::from(leap_holds);
        });
        world.run_until("12:40");
        let outcome = if leap_holds { "inconclusive clock" } else { "measured" };
        assert_eq!(
            lines(&world.central())[1..],
            ["11:00", "12:00"].map(|slot| format!("{slot} down {outcome}"))
        );
    }
}

#[test]
fn ntp_settles_a_dispute_that_the_controller_does_not_come_back_to() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.set().is_synchronised = true;
    world.change_at("10:10", |state| state.controller_error = SignedDuration::from_mins(5));
    world.change_at("10:40", |state| state.network = Network::Down);
    world.run_until("13:30");
    world.boot(time("13:35"), SignedDuration::ZERO);
    world.set().network = Network::Up;
    world.set().controller_error = SignedDuration::ZERO;
    world.run(time("13:35"), time("13:50"));
    assert_eq!(
        lines(&world.central()),
        ["10:00", "11:00", "12:00", "13:00"].map(|slot| format!("{slot} down measured"))
    );
}

#[test]
fn a_leap_that_the_gateways_own_clock_roughly_bears_out_is_believed_at_once() {
    let world =
        World::member("09:30", "schedules: { s: { cron: '0 11 * * *', spread: 0, run: down } }");
    world.set().controller_error = -SignedDuration::from_mins(10);
    world.set().clock_error = SignedDuration::from_secs(5);
    world.change_at("10:40", |state| state.controller_error = SignedDuration::ZERO);
    world.run_until("11:30");
    assert_eq!(world.ledger(), ["11:00 down measured"]);
}

#[test]
fn a_lone_agent_that_has_had_ntp_does_not_trust_the_clock_that_it_boots_with() {
    let world = World::new("09:30", "UTC", HOURLY_DOWN);
    world.at("09:31", Event::Synchronise);
    world.run_until("10:59");
    world.boot(time("13:29"), -SignedDuration::from_mins(150));
    world.at("13:32", Event::Synchronise);
    world.run_until("13:40");
    assert_eq!(world.ledger()[..2], ["10:00 down measured", "11:00 down inconclusive clock"]);
    assert_eq!(world.records()[1].started, Some(time("13:30")));
}

#[test]
fn a_suspend_during_the_watch_for_traffic_does_not_make_a_test_late() {
    let plan =
        HOURLY_DOWN.replace("run: down", "run: down, require: { quiet: { down: 64 kbit/s } }");
    let world = World::new("10:00", "UTC", &plan);
    world.at("10:00:01", Event::Suspend(Duration::from_mins(40)));
    world.run_until("11:30");
    assert_eq!(world.ledger(), ["10:00 down missed agent-down", "11:00 down measured"]);
}

#[test]
fn tests_under_a_stale_clock_are_marked_and_given_their_true_times() {
    let world = rebooted_offline(HOURLY_DOWN, -HOUR);
    world.change_at("12:20", |state| state.network = Network::Up);
    world.run_until("13:30");
    let records = world.central();
    assert_eq!(
        lines(&records),
        [
            "10:00 down measured",
            "11:00 down inconclusive clock",
            "12:00 down missed clock",
            "13:00 down measured"
        ]
    );
    assert_eq!(
        (records[1].started, records[1].clock_error_ms),
        (Some(time("12:00")), Some(-3_600_000))
    );
}

#[test]
fn tests_under_a_clock_that_turns_out_right_stand() {
    let world = rebooted_offline(HOURLY_DOWN, SignedDuration::ZERO);
    world.change_at("12:20", |state| state.network = Network::Up);
    world.run_until("12:30");
    let records = world.central();
    assert_eq!(lines(&records)[1..], ["11:00 down missed agent-down", "12:00 down measured"]);
    assert_eq!(records[2].clock, Some(ClockSource::Controller));
}

#[test]
fn tests_from_a_boot_that_never_knew_the_time_stay_unverified() {
    let world = rebooted_offline(HOURLY_DOWN, SignedDuration::ZERO);
    world.run_until("12:20");
    world.boot(time("12:25"), SignedDuration::ZERO);
    world.set().network = Network::Up;
    world.run_until("12:30");
    let record = &world.central()[2];
    assert_eq!(
        (record.outcome, record.clock.clone()),
        (Outcome::Inconclusive, Some(ClockSource::Unverified))
    );
}

#[test]
fn slots_that_a_fast_clock_used_up_are_run_when_they_come() {
    let world = rebooted_offline(HOURLY_DOWN, 48 * HOUR);
    world.change_at("12:20", |state| state.network = Network::Up);
    world.run_until("14:30");
    assert_eq!(
        lines(&world.central())[1..],
        [
            "11:00 down missed agent-down",
            "12:00 down missed agent-down",
            "13:00 down measured",
            "14:00 down measured"
        ]
    );
    assert_eq!(world.set().rejected, 0);
}

#[test]
fn records_in_the_controllers_future_are_sent_again_and_block_nothing() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.set().collector_error = -YEAR;
    world.change_at("11:50", |state| state.collector_error = SignedDuration::ZERO);
    world.run_until("11:45");
    assert_eq!(world.store.undelivered().unwrap(), (0, 2));
    assert!(world.set().rejected <= 3, "each is tried once an hour");
    world.run_until("13:30");
    assert_eq!(world.store.undelivered().unwrap(), (0, 0));
    assert_eq!(lines(&world.central())[..2], ["10:00 down measured", "11:00 down measured"]);
}

#[test]
fn a_test_with_a_window_waits_until_the_time_is_known() {
    let windowed = "windows: { w: { from: 10:00, to: 18:00 } }\nschedules: { s: { every: 1h, window: w, spread: 0, run: down } }";
    let world = rebooted_offline(windowed, SignedDuration::ZERO);
    world.at("12:20", Event::Synchronise);
    world.run_until("13:30");
    assert_eq!(world.ledger()[2..], ["12:00 down skipped clock", "13:00 down measured"]);
}

#[test]
fn gateways_that_boot_together_do_not_call_or_test_together() {
    let delays: Vec<_> = (0..600)
        .map(|_| crate::backoff::boot_delay(Duration::from_secs(40)).as_secs() / 10)
        .collect();
    assert!((0..6).all(|tenth| delays.iter().filter(|delay| **delay == tenth).count() > 30));
    assert_eq!(crate::backoff::boot_delay(Duration::from_hours(1)), Duration::ZERO);

    // One that is late for its slot starts on its own beat, and not as it comes up.
    let world = World::new(
        "10:00",
        "UTC",
        "schedules: { s: { every: 1h, spread: 10m, run: down, require: { retry: { every: 5m, for: 40m } } } }",
    );
    world.run(time("10:15"), time("10:59"));
    let record = &world.records()[0];
    let late = record.started.unwrap().duration_since(record.planned);
    assert!(record.started > Some(time("10:15")) && late.as_millis() % 300_000 <= 1, "{record:?}");
}
