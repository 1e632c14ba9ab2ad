//! What operators order beside plans: suppressions, events, demands and campaigns.

use linegauge_schemas::api::{NewDemand, Suppression};
use linegauge_schemas::record::Trigger;

use super::*;

const TAGGED: &str = "
schedules:
  speed: { every: 1h, spread: 0, run: down, tags: heavy }
  watch: { every: 1h, spread: 0, run: ping }
";

fn suppression(tags: &[&str]) -> Suppression {
    let tags = tags.iter().map(|tag| tag.to_string()).collect();
    Suppression {
        name: "works".parse().unwrap(),
        agents: Default::default(),
        tags,
        from: None,
        to: None,
        stop_running: false,
    }
}

#[test]
fn a_suppression_holds_back_what_it_names_for_its_period_with_or_without_the_controller() {
    let world = World::member("09:30", TAGGED);
    world.at(
        "10:10",
        Event::Suppress(Suppression {
            from: Some(time("11:30")),
            to: Some(time("12:30")),
            ..suppression(&["hea*"])
        }),
    );
    world.change_at("10:40", |state| state.network = Network::Down);
    world.run_until("11:40");
    world.run_until("13:30");
    let held: Vec<_> =
        world.ledger().into_iter().filter(|line| !line.ends_with("measured")).collect();
    assert_eq!((held, world.ledger().len()), (vec!["12:00 down skipped suppressed".to_owned()], 8));
}

#[test]
fn a_clock_that_is_in_doubt_does_not_end_a_suppression() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.at("10:10", Event::Suppress(Suppression { to: Some(time("15:00")), ..suppression(&[]) }));
    world.run_until("10:30");
    world.boot(time("11:30"), SignedDuration::from_hours(6));
    world.set().network = Network::Down;
    world.run(time("11:30"), time("13:30"));
    assert_eq!(world.set().tests.len(), 1);
}

#[test]
fn a_suppression_stops_a_running_test_only_if_it_says_so() {
    for (stop_running, expected) in
        [(false, "10:00 ping measured"), (true, "10:00 ping failed suppressed")]
    {
        let world = World::new("10:00", "UTC", TAGGED);
        world.at("10:00:20", Event::Suppress(Suppression { stop_running, ..suppression(&[]) }));
        world.run_until("10:30");
        assert_eq!(world.ledger(), ["10:00 down measured", expected]);
    }
}

#[test]
fn load_stops_without_a_controller_even_through_a_restart_and_probes_go_on() {
    let world = World::member("09:30", &format!("{TAGGED}controller: {{ stop_load_after: 2h }}"));
    world.change_at("10:30", |state| state.network = Network::Down);
    world.run_until("12:40");
    world.change_at("13:30", |state| state.network = Network::Up);
    world.run_until("14:30");
    let held: Vec<_> =
        lines(&world.central()).into_iter().filter(|line| !line.ends_with("measured")).collect();
    assert_eq!(held, ["13:00 down skipped no-controller"]);
}

#[test]
fn an_agent_that_is_shut_out_stops_testing_even_through_a_restart() {
    let world = World::member("09:30", TAGGED);
    world.change_at("10:30", |state| state.network = Network::Refusing(401));
    world.run_until("11:30");
    assert_eq!(
        world.ledger()[2..],
        ["11:00 down skipped no-controller", "11:00 ping skipped no-controller"]
    );
    world.set().network = Network::Down;
    world.run_until("12:30");
    assert_eq!(world.set().tests.len(), 2);
    world.set().network = Network::Up;
    world.run_until("13:30");
    assert_eq!(world.set().tests.len(), 4);
}

#[test]
fn a_copy_stops_testing_and_never_delivers_the_slots_of_that_time() {
    let world = World::member("09:30", TAGGED);
    world.change_at("10:30", |state| state.network = Network::Refusing(409));
    world.run_until("11:30");
    assert_eq!(world.set().tests.len(), 2);
    world.set().network = Network::Up;
    world.run_until("12:30");
    let central = lines(&world.central());
    let outcomes: Vec<_> = central.iter().filter(|line| line.contains("down")).collect();
    assert_eq!(outcomes, ["10:00 down measured", "11:00 down unreported", "12:00 down measured"]);
}

const EVENTS: &str = "
controller: { lost_after: 30m }
schedules:
  hello: { when: startup, run: down }
  lost: { when: controller-lost, run: ping }
  back: { when: controller-regained, run: [down, up] }
";

#[test]
fn an_outage_is_lost_and_regained_once_through_restarts() {
    let world = World::member("10:00", EVENTS);
    world.change_at("10:20", |state| state.network = Network::Down);
    world.run_until("12:00");
    world.run_until("13:00");
    world.set().network = Network::Up;
    world.run_until("14:00");
    let triggers = world.central().into_iter().filter_map(|record| record.trigger);
    assert_eq!(
        triggers.filter(|trigger| *trigger != Trigger::Startup).collect::<Vec<_>>(),
        [Trigger::ControllerLost, Trigger::ControllerRegained, Trigger::ControllerRegained]
    );
}

#[test]
fn each_event_fires_once_and_a_new_revision_is_no_start() {
    let world = World::member("10:00", EVENTS);
    for (at, network) in [
        ("10:20", Network::Down),
        ("10:40", Network::Up),
        ("11:00", Network::Down),
        ("13:00", Network::Up),
    ] {
        world.change_at(at, move |state| state.network = network);
    }
    world.run_until("14:00");
    let records = world.central();
    let triggers: Vec<_> = records.iter().map(|record| record.trigger.clone().unwrap()).collect();
    assert_eq!(
        triggers,
        [
            Trigger::Startup,
            Trigger::ControllerLost,
            Trigger::ControllerRegained,
            Trigger::ControllerRegained
        ]
    );
    assert!(records.iter().all(|record| record.outcome == Outcome::Measured && !record.superseded));
    assert!((time("11:30")..time("11:41")).contains(&records[1].slot));

    let world = World::new("10:00", "UTC", EVENTS);
    world.at("10:30", Event::Plans(vec![assigned(2, "10:30", "UTC", EVENTS)]));
    world.run_until("12:00");
    assert_eq!(world.ledger(), ["10:00 down measured"]);
}

#[test]
fn an_events_slot_is_not_lost_to_a_crash() {
    let world = World::new("10:00", "UTC", EVENTS);
    world.run_until("10:00:00.001");
    world.run(time("12:00"), time("12:30"));
    assert_eq!(world.ledger(), ["10:00 down missed agent-down", "12:00 down measured"]);
}

#[test]
fn a_demand_runs_once_and_is_kept_apart_from_the_samples() {
    let world = World::member("09:30", HOURLY_DOWN);
    let name = |name: &str| name.parse().unwrap();
    for task in ["up", "ping"] {
        let request = NewDemand {
            agent: name("gateway"),
            plan: name("p"),
            tasks: vec![name(task)],
            within: None,
        };
        world.runtime.block_on(world.membership().demand(request, time("09:30"))).unwrap();
    }
    world.run_until("09:40");
    world.apply(&plan(HOURLY_DOWN).replace("spread: 0", "spread: 1s"));
    world.run_until("10:30");
    let records = world.central();
    assert_eq!(
        lines(&records),
        ["09:30 up measured", "09:30 ping measured", "10:00 down measured"]
    );
    assert_eq!(
        records.iter().map(|record| record.trigger.clone()).collect::<Vec<_>>(),
        [Some(Trigger::OnDemand), Some(Trigger::OnDemand), None]
    );
    assert_eq!(world.set().tests.len(), 3);
}

#[test]
fn a_campaign_and_a_single_time_owe_only_their_own_slots_beside_another_plan() {
    let world = World::member(
        "09:30",
        "start: 2026-03-02 11:00\nend: 2026-03-02 13:00\nschedules: { s: { every: 1h, spread: 0, run: down } }",
    );
    world.apply(
        &plan("schedules: { once: { at: 2026-03-02 11:00, spread: 0, run: up } }")
            .replace("name: p", "name: q"),
    );
    world.run_until("2026-03-04T00:00");
    assert_eq!(
        lines(&world.central()),
        ["11:00 down measured", "11:00 up measured", "12:00 down measured"]
    );
}

#[test]
fn an_agent_that_ran_the_old_revision_offline_leaves_an_exact_ledger() {
    let world = World::member("09:30", HOURLY_DOWN);
    world.run_until("10:10");
    world.apply(&plan("schedules: { s: { every: 2h, spread: 0, run: [down, up] } }"));
    world.set().network = Network::Down;
    world.change_at("12:30", |state| state.network = Network::Up);
    world.run_until("14:30");
    let records = world.central();
    assert_eq!(
        lines(&records),
        [
            "10:00 down measured",
            "11:00 down measured",
            "12:00 down measured",
            "12:00 up missed plan-late",
            "14:00 down measured",
            "14:00 up measured"
        ]
    );
    assert_eq!(
        records.iter().map(|record| record.superseded).collect::<Vec<_>>(),
        [false, true, true, false, false, false]
    );
}
