//! Whose fault a silence is, and how long it lasts.

use linegauge_schemas::methods::latency::LatencyResult;

use super::playback::Script;
use super::*;

const BACK_TO_BACK: &str = "schedules: { s: { every: 50s, spread: 0, run: ping } }";

fn probed_until(script: Script, until: &str) -> Vec<Record> {
    let world = World::new("10:00", "UTC", BACK_TO_BACK);
    script.stage(&world);
    world.run_until(until);
    world.records().into_iter().filter(|record| record.ended.is_some()).collect()
}

fn latency(record: &Record) -> LatencyResult {
    serde_json::from_value(record.result.clone().unwrap()).unwrap()
}

#[test]
fn a_peer_that_restarts_inside_a_test_is_no_outage_and_no_packet_loss() {
    let restart = time("10:00:20")..time("10:00:26");
    let records = probed_until(Script { peer_down: vec![restart], ..Script::quiet("") }, "10:01");
    let result = latency(&records[0]);
    assert_eq!((records[0].outcome, result.idle.lost), (Outcome::Measured, 0));
    assert_eq!((result.outages.len(), result.peer_outages.len()), (0, 1));
}

#[test]
fn a_peer_that_is_down_for_whole_tests_is_never_the_line() {
    let down = time("10:00:10")..time("10:02:35");
    let records = probed_until(Script { peer_down: vec![down], ..Script::quiet("") }, "10:03:30");
    let expected = [
        "inconclusive peer-unreachable",
        "failed peer-unreachable",
        "failed peer-unreachable",
        "measured",
    ];
    assert_eq!(lines(&records).iter().map(|line| &line[11..]).collect::<Vec<_>>(), expected);
    assert!(
        records
            .iter()
            .filter(|each| each.result.is_some())
            .all(|each| latency(each).outages.is_empty())
    );
}

/// Probes are a second apart on average, at random, so a single case may be further out.
#[test]
fn an_outage_across_many_tests_has_its_length_to_within_two_probes() {
    let errors = (0..50).map(|second| {
        let start = time("10:01") + Duration::from_secs(second);
        let down = start..start + Duration::from_secs(640);
        let records = probed_until(Script { line_down: vec![down], ..Script::quiet("") }, "10:14");
        let seconds_down = |record: &Record| match (record.outcome, &record.reason) {
            (Outcome::Failed, Some(Reason::LineDown)) => 50.0,
            (Outcome::Measured, _) => {
                latency(record).outages.iter().map(|each| each.length_ms as f64 / 1e3).sum()
            }
            _ => panic!("{record:?}"),
        };
        assert!(
            records
                .iter()
                .all(|record| record.started.unwrap() < record.slot + Duration::from_secs(1))
        );
        (records.iter().map(seconds_down).sum::<f64>() - 640.0).abs()
    });
    let errors: Vec<f64> = errors.collect();
    assert!(
        errors.iter().sum::<f64>() / 50.0 < 2.0 && errors.iter().all(|error| *error < 10.0),
        "{errors:?}"
    );
}

#[test]
fn a_load_test_is_judged_by_the_line_as_it_was_during_the_test() {
    for (line_down, peer_down, expected) in [
        (vec![time("09:59")..time("10:00:04.4")], vec![], "failed line-down"),
        (vec![], vec![time("09:59")..time("10:01")], "failed peer-unreachable"),
        (vec![time("10:00:02")..time("10:01")], vec![], "failed interrupted"),
    ] {
        let world = World::new("10:00", "UTC", HOURLY_DOWN);
        Script { line_down, peer_down, ..Script::quiet("--rate 2Mbit/s") }.stage(&world);
        world.run_until("10:30");
        assert_eq!(world.ledger(), [format!("10:00 down {expected}")], "{:?}", world.records());
    }
}

#[test]
fn broken_ipv6_is_neither_the_line_nor_the_peer() {
    for (routes, alive, expected) in [
        (vec!["wan", "wan/6"], "dns.example/4", "ipv6"),
        (vec!["wan", "wan/6"], "dns.example", "peer-unreachable"),
        (vec!["wan"], "dns.example/4", "ipv6"),
    ] {
        let world = World::bare(time("10:00"));
        let mut plan = assigned(1, "10:00", "UTC", HOURLY_DOWN);
        plan.yaml = plan.yaml.replace("198.51.100.1", "'2001:db8::7'");
        world.store.assign(&[plan], time("10:00")).unwrap();
        world.configure("witnesses: dns.example");
        world.set().router.routes = routes;
        world.set().alive = vec![alive];
        world.set().peer = Box::new(|_| ending(Outcome::Failed, Some(Reason::PeerUnreachable)));
        world.run_until("10:30");
        assert_eq!(world.ledger(), [format!("10:00 down failed {expected}")]);
    }
}
