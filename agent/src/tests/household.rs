//! The household's use of the line during a test. The model's load test fills 40 Mbit/s for 10 s.

use super::playback::Script;
use super::preconditions::QUIET;
use super::*;

/// The end of one test, during which something changes.
fn ending_after(
    plan: &str,
    config: &str,
    change: impl FnOnce(&mut world::State) + 'static,
) -> Record {
    let world = World::new("10:00", "UTC", &plan.replace("[down, up]", "down"));
    world.configure(config);
    world.set().peer = Box::new(|job| Conclusion { sent_bytes: 50_000_000, ..steady_peer()(job) });
    world.set().counter_bits = 32;
    world.set().counted = [u64::from(u32::MAX) - 1_000_000, 0];
    world.change_at("10:00:05", change);
    world.run_until("10:30");
    world.records().remove(0)
}

fn household(bps: u64) -> impl FnOnce(&mut world::State) {
    move |state| state.household_bps = Box::new(move |_| Some(bps))
}

#[test]
fn three_percent_of_the_line_spoils_a_test_whatever_the_plan_requires() {
    for (bps, reason) in [(1_200_000, Some(Reason::CrossTraffic)), (400_000, None)] {
        let record = ending_after(HOURLY_DOWN, "", household(bps));
        assert_eq!(record.reason, reason);
        let seen = record.cross_traffic_during.unwrap().down_bps;
        assert!(
            record.capacity().is_some() && (bps * 4 / 10..bps * 6 / 10).contains(&seen),
            "{seen}"
        );
    }
}

#[test]
fn the_plans_limit_holds_during_a_test_too() {
    for config in ["", "counters: { command: lan, household_only: true }"] {
        for (bps, reason) in [(100_000, Some(Reason::CrossTraffic)), (30_000, None)] {
            assert_eq!(ending_after(QUIET, config, household(bps)).reason, reason, "{config}");
        }
    }
}

#[test]
fn counters_that_fail_or_miss_the_test_are_not_taken_for_a_quiet_line() {
    let upsets: [fn(&mut world::State); 2] =
        [|state| state.household_bps = Box::new(|_| None), |state| state.link = link(9, true)];
    for upset in upsets {
        assert_eq!(ending_after(QUIET, "", upset).reason, Some(Reason::TrafficUnknown));
        assert_eq!(ending_after(HOURLY_DOWN, "", upset).reason, None);
    }
    // Unless it was bound to the line's device, the test may have left by another way.
    for (may_bind_device, reason) in [(false, Some(Reason::TrafficUnknown)), (true, None)] {
        let world = World::new("10:00", "UTC", HOURLY_DOWN);
        world.set().peer = steady_peer();
        world.set().strays = true;
        world.set().router.may_bind_device = may_bind_device;
        world.run_until("10:30");
        assert_eq!(world.records()[0].reason, reason);
    }
}

#[test]
fn probes_under_the_households_load_are_counted_apart_and_with_the_rest() {
    let world = World::new("10:00", "UTC", "schedules: { s: { every: 1h, spread: 0, run: ping } }");
    let evening = (time("10:00:20")..time("10:00:45"), 2_000_000);
    Script { household: vec![evening], ..Script::quiet("") }.stage(&world);
    world.run_until("10:30");
    let result = world.records().remove(0).result.unwrap();
    let busy = result["during_cross_traffic"]["sent"].as_u64().unwrap();
    assert!(result["sent"] == 50 && (15..=35).contains(&busy), "{result}");
}
