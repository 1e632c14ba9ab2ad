//! The default search on lines of known rate.

use std::time::Duration;

use super::*;

/// Runs the default test in both directions under several seeds.
fn each_run(line: &str, seeds: u64, mut check: impl FnMut(CapacityResult, &Simulation, &str)) {
    for (seed, direction) in
        (0..seeds).flat_map(|seed| DIRECTIONS.map(|direction| (seed, direction)))
    {
        let case = format!("{line} {direction}, seed {seed}");
        let mut network = simulation(line, seed);
        let conclusion = run(&mut network, direction);
        assert_eq!(conclusion.outcome, Outcome::Measured, "{case}: {conclusion:?}");
        check(conclusion.result.unwrap(), &network, &case);
    }
}

#[test]
fn clean_lines_read_within_a_fifth_of_a_percent() {
    for megabits in [0.5, 1.0, 5.0, 37.3, 100.0, 300.0] {
        for (rtt, queue) in [(2, 50), (20, 10), (20, 500), (150, 50), (600, 50), (600, 600)] {
            each_run(
                &format!("--rate {megabits}Mbit/s --rtt {rtt}ms --queue {queue}ms"),
                1,
                |result, _, case| {
                    assert_near(result.max_bps, megabits, 0.2, case);
                    assert_near(result.sustained_bps, megabits, 0.2, case);
                    assert_eq!(result.modes.len(), 1, "{case}");
                },
            );
        }
    }
}

#[test]
fn a_gigabit_line_with_a_thin_upstream_reads_true() {
    let result = measured(run(&mut simulation("--rate 1Gbit/s --up-rate 500kbit/s", 0), ""));
    assert_near(result.sustained_bps, 1000.0, 0.1, "down");
}

#[test]
fn a_clean_line_costs_four_seconds_of_data_and_little_loss() {
    for (queue, rtt) in [(5, 20), (10, 20), (20, 20), (50, 2), (50, 20), (50, 40), (200, 20)] {
        each_run(
            &format!("--rate 100Mbit/s --queue {queue}ms --rtt {rtt}ms"),
            4,
            |result, network, case| {
                let load = network.totals().into_iter().max_by_key(|totals| totals.bytes).unwrap();
                assert!(result.stopped_early && load.bytes < 52_000_000, "{case}: {load:?}");
                assert!(load.dropped * 50 < load.packets, "{case}: {load:?}");
                assert_near(result.sent_bytes, load.bytes as f64 / 1e6, 0.1, case);
            },
        );
    }
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    for (megabits, percent) in [(5.0, 1.0), (50.0, 1.0), (300.0, 1.0), (50.0, 5.0), (50.0, 12.0)] {
        each_run(&format!("--rate {megabits}Mbit/s --loss {percent}%"), 5, |result, _, case| {
            assert_near(result.sustained_bps, megabits * (1.0 - percent / 100.0), 1.0, case);
            assert_eq!(result.modes.len(), 1, "{case}");
        });
    }
}

#[test]
fn a_policer_reads_as_its_rate_and_not_its_bucket() {
    for (megabits, bucket) in
        [(100.0, "2MB"), (100.0, "200kB"), (100.0, "20MB"), (10.0, "2MB"), (2.0, "50kB")]
    {
        for rtt in [20, 200] {
            let line = format!(
                "--rate 1Gbit/s --rtt {rtt}ms --policer {megabits}Mbit/s --bucket {bucket}"
            );
            each_run(&line, 2, |result, _, case| {
                assert_near(result.sustained_bps, megabits, 1.0, case)
            });
        }
    }
}

#[test]
fn a_boost_of_up_to_three_seconds_is_a_mode_of_its_own() {
    for (boost, megabytes) in
        [(100.0, 12.5), (100.0, 20.0), (100.0, 30.0), (100.0, 37.5), (60.0, 22.5), (300.0, 100.0)]
    {
        each_run(
            &format!("--rate 50Mbit/s --boost {boost}Mbit/s --boost-bytes {megabytes}MB"),
            2,
            |result, _, case| {
                let [boosted, sustained] = &result.modes[..] else { panic!("{case}: {result:?}") };
                assert_near(boosted.level_bps, boost, 1.0, case);
                assert_near(sustained.max_bps, 50.0, 0.5, case);
                assert_near(result.sustained_bps, 50.0, 0.1, case);
                assert_eq!(result.max_bps, boosted.max_bps);
            },
        );
    }
}

#[test]
fn a_boost_that_outlasts_a_short_test_shows_in_a_full_one() {
    let line = "--rate 50Mbit/s --boost 100Mbit/s --boost-bytes 75MB";
    let short = measured(run(&mut simulation(line, 0), ""));
    assert!(short.stopped_early && (40_000_000..50_000_000).contains(&short.covered_bytes));
    let full = measured(run(&mut simulation(line, 0), "--full-length"));
    assert_eq!((full.modes.len(), full.stopped_early), (2, false));
    assert_near(full.sustained_bps, 50.0, 0.1, "full length");
}

#[test]
fn packets_are_made_to_fit_through_a_black_hole() {
    for (mtu, packet_bytes) in [(1200, 1200), (1199, 1100), (600, 576)] {
        each_run(&format!("--rate 50Mbit/s --mtu {mtu}"), 1, |result, _, case| {
            assert_near(result.sustained_bps, 50.0, 0.1, case);
            assert_eq!(result.main.flows[0].packet_bytes, packet_bytes);
        });
    }
}

#[test]
fn codel_reordering_and_a_brief_outage_do_not_move_the_result() {
    for impairment in [
        "--codel --queue 1s",
        "--reorder 5%",
        "--duplicate 5%",
        "--outage-at 1.5s --outage-for 400ms",
    ] {
        each_run(&format!("--rate 50Mbit/s {impairment}"), 3, |result, _, case| {
            assert_near(result.sustained_bps, 50.0, 0.5, case)
        });
    }
}

#[test]
fn delay_that_is_not_our_queue_does_not_end_the_climb() {
    // Nearly every packet waits 15 ms more than the fastest few, as on a scheduled radio link.
    each_run("--rate 100Mbit/s --reorder 97% --reorder-by 15ms", 5, |result, _, case| {
        assert_near(result.sustained_bps, 100.0, 1.0, case)
    });
}

#[test]
fn pauses_of_a_noisy_host_do_not_move_the_result() {
    for direction in DIRECTIONS {
        let mut network = simulation("--rate 100Mbit/s", 0);
        network.client_stalls = Box::new(|time| time.as_millis() % 170 < 15);
        network.peer_stalls = Box::new(|time| time.as_millis() % 230 < 15);
        assert_near(measured(run(&mut network, direction)).sustained_bps, 100.0, 0.1, direction);
    }
}

#[test]
fn a_longer_route_part_way_is_not_taken_for_a_queue_to_drain() {
    for (direction, millis) in DIRECTIONS
        .into_iter()
        .flat_map(|direction| [30, 100, 300].map(|millis| (direction, millis)))
    {
        let mut network = simulation("--rate 100Mbit/s", 0);
        // To the receiver, an earlier send time is a longer path.
        network.tamper = Box::new(move |time, packet| {
            if is_load(&packet.payload) && time.as_millis() > 2500 {
                let field =
                    |at: usize| u32::from_be_bytes(packet.payload[at..at + 4].try_into().unwrap());
                let sent =
                    Duration::new(field(20).into(), field(24)) - Duration::from_millis(millis);
                packet.payload[20..28].copy_from_slice(
                    &[(sent.as_secs() as u32).to_be_bytes(), sent.subsec_nanos().to_be_bytes()]
                        .concat(),
                );
            }
            true
        });
        let result = measured(run(&mut network, direction));
        assert_near(
            result.sustained_bps,
            100.0,
            0.5,
            &format!("{millis} ms longer: {:?}", result.main.intervals),
        );
    }
}
