//! The real agent and methods on every kind of line, with routes, households and faults at random.
//!
//! `LINEGAUGE_SEED=N` runs one seed, and `LINEGAUGE_SEED=A..B` a range.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;
use linegauge_schemas::methods::Direction;
use linegauge_simulator::link::profiles;

use super::playback::{Script, scaled};
use super::*;

const SEEDS: Range<u64> = 0..50;

/// Each seed has 72 tests of latency and 134 of capacity.
const PLAN: &str = "
schedules:
  always: { every: 50s, spread: 0, run: ping }
  load: { every: 54s, spread: 0, run: [down, up] }
";

const TOLERANCE: f64 = 0.03;

#[test]
fn no_measured_result_is_wrong_and_no_outage_is_one_that_the_line_did_not_have() {
    let mut endings = BTreeMap::<String, usize>::new();
    let mut mistakes = Vec::new();
    for seed in seeds(SEEDS) {
        let random = &mut Rng::with_seed(seed);
        let script = script(seed, random);
        let world = World::new("10:00", "UTC", PLAN);
        world.set().router.may_bind_device = random.bool();
        world.set().is_offloaded = random.bool();
        world.set().has_driver_counters = true;
        script.clone().stage(&world);
        world.run_until("11:00");
        for record in world
            .records()
            .iter()
            .filter(|record| record.reason != Some(Reason::Interrupted) || record.ended.is_some())
        {
            *endings
                .entry(record.reason.as_ref().map_or("measured", Reason::as_str).to_owned())
                .or_default() += 1;
            if let Some(mistake) = mistake(record, &script) {
                mistakes.push(format!(
                    "LINEGAUGE_SEED={seed}, {} at {}: {mistake}",
                    record.task, record.slot
                ));
            }
        }
    }
    let tests: usize = endings.values().sum();
    println!("{tests} tests: {endings:?}");
    assert!(mistakes.is_empty(), "{mistakes:#?}");
    assert!(endings["measured"] * 3 > tests * 2, "{endings:?}");
    if seeds(SEEDS) == SEEDS {
        let expected = [
            "backup-wan",
            "cross-traffic",
            "interrupted",
            "line-down",
            "other-route",
            "peer-unreachable",
        ];
        assert!(
            tests >= 10_000 && expected.iter().all(|reason| endings.contains_key(*reason)),
            "{endings:?}"
        );
    }
}

/// The profiles are slowed, since each packet takes time to simulate.
fn script(seed: u64, random: &mut Rng) -> Script {
    let profile = profiles()[seed as usize % profiles().len()];
    let mut script = Script::quiet(&format!("--profile {profile}"));
    let megabits = 3.0 + 5.0 * random.f64();
    script.line = scaled(&script.line, megabits * 1e6 / script.line.rate.bps() as f64);
    script.line.up_rate =
        Some(linegauge_schemas::units::BitRate::from_bps(script.line.rate.bps() / 2));
    script.line_down = episodes(random, 2);
    script.peer_down = episodes(random, 3);
    let line_bps = script.line.rate.bps() as f64;
    let periods = episodes(random, 5).into_iter();
    script.household = periods
        .map(|period| (period, (line_bps * 0.035 * 10_f64.powf(random.f64())) as u64))
        .collect();
    let periods = episodes(random, 2).into_iter();
    script.detours =
        periods.map(|period| (period, if random.bool() { "wwan0+" } else { "wg0+" })).collect();
    script
}

/// Each lasts from 2 s to 4 minutes, and they do not touch.
fn episodes(random: &mut Rng, count: u64) -> Vec<Range<Timestamp>> {
    let share_ms = 3_600_000 / count;
    let episode = |index: u64| {
        let start = time("10:00")
            + Duration::from_millis(index * share_ms + random.u64(..share_ms - 250_000));
        start..start + Duration::from_secs_f64(2.0 * 120_f64.powf(random.f64()))
    };
    (0..count).map(episode).collect()
}

fn mistake(record: &Record, script: &Script) -> Option<String> {
    let seconds_down = |from: Timestamp, length: Duration| -> f64 {
        let overlap = |down: &Range<Timestamp>| {
            down.end.min(from + length).duration_since(down.start.max(from))
        };
        script.line_down.iter().map(|down| overlap(down).as_secs_f64().max(0.0)).sum()
    };
    if record.outcome == Outcome::Measured && record.interface.as_deref() != Some("wan") {
        return Some(format!("measured by {:?}", record.interface));
    }
    match (record.finding(), record.outcome) {
        (Some(Finding::Capacity(result)), Outcome::Measured) => {
            let truth = script.line.mean_bps(record.direction.unwrap_or(Direction::Down));
            let error = result.sustained_bps? as f64 / truth - 1.0;
            let rates: Vec<_> =
                result.main.intervals.iter().map(|each| each.bps / 10_000).collect();
            (error.abs() > TOLERANCE || result.modes.len() > 1).then(|| {
                format!("{:.1}% out, {} modes: {rates:?}", error * 100.0, result.modes.len())
            })
        }
        (Some(Finding::Latency(result)), _) => {
            let is_false = |outage: &&Outage| {
                seconds_down(outage.start, Duration::from_millis(outage.length_ms)) == 0.0
            };
            result.outages.iter().find(is_false).map(|outage| format!("{outage:?}"))
        }
        _ if record.reason == Some(Reason::LineDown) => {
            // A test of latency then counts as an outage of its whole length.
            let least = if record.direction.is_none() { 40.0 } else { 1.0 };
            let down = seconds_down(
                record.started?,
                record.ended?.duration_since(record.started?).unsigned_abs(),
            );
            (down < least).then(|| format!("line-down, which it was for {down} s"))
        }
        _ => None,
    }
}
