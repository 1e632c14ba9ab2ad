//! The default search on lines that swing, stall or are shared.

use linegauge_lab::link::{Line, profiles};
use linegauge_schemas::methods::Direction;

use super::*;

fn runs(line: &str, flags: &str, seeds: u64) -> Vec<CapacityResult> {
    let run = |seed| {
        let conclusion = run(&mut simulation(line, seed), flags);
        assert_eq!(
            conclusion.outcome,
            Outcome::Measured,
            "{line} {flags}, seed {seed}: {conclusion:?}"
        );
        conclusion.result.unwrap()
    };
    (0..seeds).map(run).collect()
}

#[test]
fn a_quiet_line_of_any_kind_reads_as_its_mean_rate_with_no_boost() {
    let lines = profiles().map(|name| format!("--profile {name}"));
    let others =
        ["--rate 90Mbit/s --swing 35%", "--rate 60Mbit/s --stall 120ms"].map(str::to_owned);
    for line in lines.iter().chain(&others) {
        for direction in Direction::Both.each() {
            let megabits = line.parse::<Line>().unwrap().mean_bps(direction) / 1e6;
            for result in runs(line, &format!("--direction {direction}"), 4) {
                assert_near(result.sustained_bps, megabits, 3.0, line);
                assert_eq!(
                    (result.modes.len(), result.contended),
                    (1, false),
                    "{line} {direction}"
                );
            }
        }
    }
}

#[test]
fn a_boost_is_still_found_on_a_line_that_swings() {
    for result in runs("--rate 20Mbit/s --swing 20% --boost 40Mbit/s --boost-bytes 15MB", "", 4) {
        assert_eq!(result.modes.len(), 2);
        assert_near(result.sustained_bps, 20.0, 3.0, "after the boost");
    }
}

#[test]
fn a_fair_segment_reads_as_the_subscribers_share() {
    for (neighbours, megabits) in [("1", 15.0), ("4", 6.0), ("2 --neighbour-tcp bbr", 10.0)] {
        for result in runs(&format!("--rate 30Mbit/s --fair --neighbours {neighbours}"), "", 3) {
            assert_near(result.sustained_bps, megabits, 3.0, neighbours);
        }
    }
}

/// Four more connections would get four of all the equal shares.
#[test]
fn in_one_queue_a_test_gets_what_four_connections_would_and_the_same_each_time() {
    for (queue, neighbours) in [(30, 1), (100, 1), (100, 4)] {
        for direction in ["down", "up"] {
            let line = format!(
                "--rate 30Mbit/s --queue {queue}ms --neighbours {neighbours} --neighbour-direction {direction}"
            );
            let results = runs(&line, &format!("--direction {direction}"), 5);
            let mut rates: Vec<_> =
                results.iter().map(|result| result.sustained_bps.unwrap()).collect();
            rates.sort_unstable();
            assert!(
                rates[0] as f64 > 0.9 * 30e6 * 4.0 / f64::from(4 + neighbours),
                "{line}: {rates:?}"
            );
            for result in results {
                assert_near(result.sustained_bps, rates[2] as f64 / 1e6, 15.0, &line);
                assert!(result.contended && result.modes.len() == 1, "{line}: {result:?}");
            }
        }
    }
}
