//! The options of RFC 9097, and the outcomes when a test cannot be trusted.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use linegauge_lab::Packet;
use linegauge_schemas::methods::Method;
use linegauge_schemas::methods::capacity::{Search, SubInterval, tr181};
use linegauge_schemas::record::Record;

use super::*;

fn total(result: &CapacityResult, count: fn(&SubInterval) -> u64) -> f64 {
    result.main.intervals.iter().map(count).sum::<u64>() as f64
}

/// Keeps a copy of every Load datagram.
fn record_load(network: &mut Simulation) -> Rc<RefCell<Vec<Packet>>> {
    let load = Rc::new(RefCell::new(Vec::new()));
    let seen = load.clone();
    network.tamper = Box::new(move |_, packet| {
        seen.borrow_mut().extend(is_load(&packet.payload).then(|| packet.clone()));
        true
    });
    load
}

#[test]
fn the_standard_searches_find_the_rate_and_run_in_full() {
    for (flag, search, slowest) in [("b", Search::B, 2.0), ("c", Search::C, 10.0)] {
        for (megabits, direction) in [slowest, 20.0, 200.0]
            .into_iter()
            .flat_map(|megabits| DIRECTIONS.map(|direction| (megabits, direction)))
        {
            let case = format!("--search {flag} {direction}");
            let result =
                measured(run(&mut simulation(&format!("--rate {megabits}Mbit/s"), 0), &case));
            // At 2 Mbit/s, B's steps are larger than the line, and it lets the queue run dry.
            let percent = if megabits < 10.0 { 1.0 } else { 0.5 };
            assert_near(result.max_bps, megabits, percent, &case);
            assert_eq!((result.search, result.main.intervals.len()), (search, 10));
        }
    }
}

#[test]
fn another_makers_server_gets_algorithm_b() {
    for direction in DIRECTIONS {
        let mut network = simulation("--rate 50Mbit/s", 0);
        network.tamper = Box::new(|_, packet| {
            hide_extension(&mut packet.payload);
            true
        });
        let result = measured(run(&mut network, direction));
        assert_eq!(result.search, Search::B);
        assert_near(result.max_bps, 50.0, 0.5, direction);
        assert_ends(&run(&mut network, "--search adaptive"), Outcome::Failed, Reason::PeerRefused);
    }
}

#[test]
fn ipv6_counts_its_longer_header() {
    for direction in DIRECTIONS {
        let result = measured(run(
            &mut simulation("--rate 20Mbit/s", 0),
            &format!("--host 2001:db8::1 {direction}"),
        ));
        assert_near(result.max_bps, 20.0, 0.1, direction);
        assert_eq!(result.main.flows[0].packet_bytes, 1250);
    }
}

#[test]
fn a_fixed_rate_reports_what_was_sent_apart_from_what_arrived() {
    for direction in DIRECTIONS {
        let result = measured(run(
            &mut simulation("--rate 20Mbit/s", 0),
            &format!("--rate 25Mbit/s --duration 3s {direction}"),
        ));
        assert_eq!((result.search, result.parameters.fixed_bps), (Search::Fixed, Some(25_000_000)));
        assert_near(result.sustained_bps, 20.0, 0.1, direction);
        assert_eq!(result.main.sender_bps.len(), 60);
        assert_near(result.main.sender_bps[..50].iter().sum::<u64>() / 50, 25.0, 0.2, direction);

        let last = result.main.intervals.last().unwrap();
        assert!((last.loss_ratio.unwrap() - 0.2).abs() < 0.002, "{last:?}");
        // The round trip is 20 ms and the full queue 50 ms more.
        assert!(
            last.rtt_min_ms.unwrap().abs_diff(70) <= 2
                && last.delay_variation_max_ms.unwrap().abs_diff(50) <= 1,
            "{last:?}"
        );
    }
}

#[test]
fn flows_to_several_servers_add_up_to_the_line() {
    for direction in DIRECTIONS {
        let flags =
            format!("--host 198.51.100.1 --host 198.51.100.2 --servers 2 --flows 4 {direction}");
        let result = measured(run(&mut simulation("--rate 100Mbit/s", 0), &flags));
        assert_near(result.max_bps, 100.0, 0.5, direction);
        let servers: Vec<String> =
            result.main.flows.iter().map(|flow| flow.peer.ip().to_string()).collect();
        assert_eq!(servers, ["198.51.100.1", "198.51.100.2", "198.51.100.1", "198.51.100.2"]);
        assert_eq!(
            result.main.flows.iter().map(|flow| flow.sender_bps[40]).sum::<u64>(),
            result.main.sender_bps[40]
        );
    }
}

#[test]
fn a_flow_whose_setup_is_lost_does_not_start_after_the_others() {
    let mut network = simulation("--rate 100Mbit/s", 0);
    let mut setups = 0;
    network.tamper = Box::new(move |_, packet| {
        setups += u32::from(is_setup(&packet.payload));
        !(is_setup(&packet.payload) && setups == 2)
    });
    assert_near(measured(run(&mut network, "--flows 2")).max_bps, 100.0, 0.5, "two flows");
}

#[test]
fn the_preamble_wakes_a_line_and_stays_out_of_the_results() {
    let result = measured(run(
        &mut simulation("--rate 20Mbit/s", 0),
        "--rate 10Mbit/s --preamble 2s --duration 3s",
    ));
    assert_eq!((result.parameters.preamble_ms, result.main.intervals.len()), (2000, 3));
    // The rate rises one round of feedback after the preamble ends.
    assert_near(result.main.intervals[0].bps, 10.0, 10.0, "the first sub-interval");
    assert!(result.sent_bytes < 3_900_000, "the preamble is a trickle");
}

#[test]
fn the_maximum_comes_from_a_sub_interval_that_meets_the_criteria() {
    // The queue grows by 100 ms a second, so only the first sub-interval is within 150 ms.
    let flags = "--rate 11Mbit/s --duration 5s --max-rtt 150ms";
    let result = measured(run(&mut simulation("--rate 10Mbit/s --queue 1s", 0), flags));
    assert_eq!(result.main.at_max.unwrap().start_ms, 0);

    let conclusion = run(&mut simulation("--loss 2%", 0), "--max-loss 0.5%");
    assert_ends(&conclusion, Outcome::Inconclusive, Reason::CriteriaUnmet);
    assert_eq!(conclusion.result.unwrap().max_bps, None);
}

#[test]
fn the_verify_phase_qualifies_a_clean_line_and_not_a_lossy_one() {
    for direction in DIRECTIONS {
        let result =
            measured(run(&mut simulation("--rate 20Mbit/s", 0), &format!("--verify {direction}")));
        assert_eq!(result.verified, Some(true));
        assert_near(result.verify.unwrap().at_max.unwrap().bps, 19.8, 0.2, direction);
    }
    assert_eq!(
        measured(run(&mut simulation("--rate 20Mbit/s --loss 0.5%", 0), "--verify")).verified,
        Some(false)
    );
}

#[test]
fn reordering_and_duplicates_are_counted_and_are_neither_loss_nor_capacity() {
    for direction in DIRECTIONS {
        let mut network = simulation("--reorder 2% --duplicate 3%", 0);
        let result = measured(run(&mut network, &format!("--rate 20Mbit/s {direction}")));
        assert_near(result.max_bps, 20.0, 0.2, direction);
        assert!((total(&result, |interval| interval.reordered) / 400.0 - 1.0).abs() < 0.2);
        assert!((total(&result, |interval| interval.duplicated) / 600.0 - 1.0).abs() < 0.2);
        assert!(total(&result, |interval| interval.lost) <= 2.0);
    }
}

#[test]
fn congestion_marks_are_counted_and_bleaching_is_seen() {
    for direction in DIRECTIONS {
        let flags = format!("--ecn {direction}");
        let result = measured(run(&mut simulation("--codel --queue 1s", 0), &flags));
        assert!(total(&result, |interval| interval.ce_marked) > 0.0);
        assert_eq!((result.main.loss_ratio, result.main.ecn_bleached), (Some(0.0), Some(false)));

        let mut network = simulation("", 0);
        network.tamper = Box::new(|_, packet| {
            packet.traffic_class = 0;
            true
        });
        assert_eq!(measured(run(&mut network, &flags)).main.ecn_bleached, Some(true));
    }
}

#[test]
fn load_carries_the_marking_hop_limit_size_and_payload_asked_for() {
    for direction in DIRECTIONS {
        let mut network = simulation("", 0);
        let load = record_load(&mut network);
        let flags = format!(
            "--rate 1Mbit/s --duration 1s --dscp 46 --ecn --hop-limit 7 --packet-size 1500 --random-payload {direction}"
        );
        measured(run(&mut network, &flags));
        let load = load.borrow();
        assert!(load[..80].iter().all(|packet| (
            packet.traffic_class,
            packet.hop_limit,
            packet.payload.len()
        ) == (0xBA, 7, 1472)));
        assert_ne!(load[0].payload[32..], load[1].payload[32..]);
    }
}

#[test]
fn a_host_that_cannot_keep_up_is_never_a_slow_line() {
    let stalls = || Box::new(|time: Duration| time.as_millis() % 100 < 80);
    for direction in DIRECTIONS {
        let mut network = simulation("--rate 100Mbit/s", 0);
        network.client_stalls = stalls();
        network.client_buffer = 100;
        assert_ends(&run(&mut network, direction), Outcome::Inconclusive, Reason::HostLimited);
    }
    let mut network = simulation("--rate 100Mbit/s", 0);
    network.peer_stalls = stalls();
    assert_ends(&run(&mut network, ""), Outcome::Inconclusive, Reason::PeerLimited);
}

#[test]
fn a_search_that_runs_out_of_time_is_undecided() {
    assert_ends(
        &run(&mut simulation("--rate 1Gbit/s", 0), "--search b --duration 3s"),
        Outcome::Inconclusive,
        Reason::Undecided,
    );
    assert_ends(
        &run(&mut simulation("--rtt 600ms", 0), "--duration 2s"),
        Outcome::Inconclusive,
        Reason::Undecided,
    );
    assert_near(
        measured(run(&mut simulation("", 0), "--duration 2s")).sustained_bps,
        100.0,
        0.1,
        "two seconds",
    );
}

#[test]
fn a_line_that_dies_gives_no_number() {
    for direction in DIRECTIONS {
        let mut network = simulation("--outage-at 2s --outage-for 1h", 0);
        assert_ends(&run(&mut network, direction), Outcome::Failed, Reason::Interrupted);
        // Within a second of the last feedback, the sender is down to a trickle.
        assert!(
            network.totals().iter().all(|totals| totals.bytes < 36_000_000),
            "{:?}",
            network.totals()
        );
        network.idle(Duration::from_secs(1));
        assert_eq!(network.open_sessions(), 0);
    }
}

#[test]
fn a_long_gap_makes_a_result_inconclusive_and_is_not_shown_as_no_loss() {
    let conclusion = run(&mut simulation("--outage-at 1.5s --outage-for 2s", 0), "");
    assert_ends(&conclusion, Outcome::Inconclusive, Reason::Interrupted);
    let silent = &conclusion.result.unwrap().main.intervals[2];
    assert_eq!((silent.packets, silent.loss_ratio), (0, None));
}

#[test]
fn hosts_are_tried_in_turn() {
    let mut network = simulation("", 0);
    network.tamper = Box::new(|_, packet| packet.to.ip().to_string() != "198.51.100.1");
    assert_ends(&run(&mut network, ""), Outcome::Failed, Reason::PeerUnreachable);
    let result = measured(run(
        &mut network,
        "--host unknown.invalid --host 198.51.100.1 --host 198.51.100.2",
    ));
    assert_eq!(result.main.flows[0].peer.ip().to_string(), "198.51.100.2");
}

#[test]
fn any_one_packet_of_the_handshake_may_be_lost() {
    for (lost, direction, foreign) in (0..9).flat_map(|lost| {
        [(lost, DIRECTIONS[0], false), (lost, DIRECTIONS[1], false), (lost, DIRECTIONS[0], true)]
    }) {
        let mut network = simulation("--rate 10Mbit/s", 0);
        let mut count = 0;
        network.tamper = Box::new(move |_, packet| {
            if foreign {
                hide_extension(&mut packet.payload);
            }
            count += 1;
            count != lost + 1
        });
        assert_near(
            measured(run(&mut network, direction)).max_bps,
            10.0,
            0.5,
            &format!("packet {lost}, {direction}"),
        );
    }
}

#[test]
fn a_standard_search_held_down_by_random_loss_is_undecided_but_a_policer_is_measured() {
    for direction in DIRECTIONS {
        let flags = format!("--search b {direction}");
        assert_ends(
            &run(&mut simulation("--rate 400Mbit/s --loss 1%", 0), &flags),
            Outcome::Inconclusive,
            Reason::Undecided,
        );
        let policed = measured(run(
            &mut simulation("--rate 1Gbit/s --policer 100Mbit/s --bucket 200kB", 0),
            &flags,
        ));
        assert_near(policed.sustained_bps, 100.0, 2.0, direction);
    }
}

#[test]
fn a_standard_search_that_a_blip_has_slowed_is_undecided() {
    let mut network = simulation("--rate 940Mbit/s", 0);
    let mut count = 0;
    network.tamper = Box::new(move |_, packet| {
        count += u32::from(is_load(&packet.payload));
        !(is_load(&packet.payload) && (90_000..105_000).contains(&count) && count % 10 == 0)
    });
    assert_ends(&run(&mut network, "--search b"), Outcome::Inconclusive, Reason::Undecided);
}

#[test]
fn a_boost_that_ends_with_the_test_is_not_the_sustained_rate() {
    let mut network = simulation("--rate 50Mbit/s --boost 100Mbit/s --boost-bytes 100MB", 0);
    assert_ends(&run(&mut network, "--full-length"), Outcome::Inconclusive, Reason::Undecided);
}

#[test]
fn tr181_has_megabits_seconds_and_a_table_of_later_modes() {
    let conclusion =
        run(&mut simulation("--rate 50Mbit/s --boost 100Mbit/s --boost-bytes 30MB", 0), "");
    let mut record =
        Record::new("a".parse().unwrap(), Method::Capacity, Default::default(), conclusion.outcome);
    record.result = Some(serde_json::to_value(conclusion.result).unwrap());
    let output = tr181(&record);
    assert_eq!(
        (&output["DiagnosticsState"], &output["MaxIPLayerCapacity"]),
        (&"Complete".into(), &100.0.into())
    );
    assert_eq!(
        (&output["MinRTTSummary"], &output["ModalResult"][0]["MaxIPLayerCapacity"]),
        (&0.02.into(), &50.0.into())
    );
    assert_eq!(output["IncrementalResult"][1]["IPLayerCapacity"], 100.0);
    for name in ["RTTMinAtMax", "RTTMaxAtMax"] {
        assert!(output[name].is_f64() && output["ModalResult"][0].get(name).is_none(), "{output}");
    }

    record.outcome = Outcome::Inconclusive;
    assert!(tr181(&record)["MaxIPLayerCapacity"].is_null());
}
