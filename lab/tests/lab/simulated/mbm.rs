//! Model-Based Metrics.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use linegauge_lab::validation::{cases, tightest_line};
use linegauge_schemas::methods::mbm::{MbmResult, MbmTask, Test, Verdict};

use super::*;

const HD: &str = "--rate 2.5Mbit/s --rtt 50ms";
const UHD: &str = "--rate 25Mbit/s --rtt 50ms";

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    task: MbmTask,
}

fn task(flags: &str) -> MbmTask {
    let task = Flags::parse_from(flags.split_whitespace()).task;
    task.validate().unwrap();
    task
}

#[track_caller]
fn expect(network: &mut Simulation, flags: &str, verdict: Verdict) -> MbmResult {
    let conclusion = network.run_mbm(&task(flags));
    let outcome =
        if verdict == Verdict::Inconclusive { Outcome::Inconclusive } else { Outcome::Measured };
    assert_eq!(
        (conclusion.result.as_ref().map(|result| result.verdict), conclusion.outcome),
        (Some(verdict), outcome),
        "{flags}: {conclusion:?}"
    );
    conclusion.result.unwrap()
}

#[track_caller]
fn on_line(line: &str, flags: &str, verdict: Verdict) -> MbmResult {
    expect(&mut simulation(line, 0), &format!("{HD} {flags}"), verdict)
}

fn reason(result: &MbmResult) -> Reason {
    result.deciding_test().unwrap().reason.clone().unwrap()
}

fn is_data(payload: &[u8]) -> bool {
    payload.starts_with(b"LM\x06")
}

/// When each data packet was sent, and from which port.
fn record_data(network: &mut Simulation) -> Rc<RefCell<Vec<(Duration, u16)>>> {
    let sent = Rc::new(RefCell::new(Vec::new()));
    let seen = sent.clone();
    network.tamper = Box::new(move |time, packet| {
        seen.borrow_mut().extend(is_data(&packet.payload).then_some((time, packet.from.port())));
        true
    });
    sent
}

#[test]
fn each_line_of_section_10_gets_its_verdict() {
    for (target, direction) in [(HD, "down"), (HD, "up"), ("--rate 25Mbit/s --rtt 20ms", "down")] {
        for case in
            cases(&task(target).suite().target).iter().filter(|case| case.test != Test::Passive)
        {
            let flags = format!("{target} --direction {direction} --test {}", case.test);
            expect(&mut simulation(&case.line, 0), &flags, case.expected);
        }
    }
}

#[test]
fn a_clean_line_passes_as_soon_as_the_rfc_allows() {
    let paced = on_line("", "--test paced", Verdict::Pass);
    assert_eq!((paced.target_window_size, paced.target_run_length), (11, 363));
    assert_eq!(paced.tests[0].traffic.scored.packets, 354);
    assert!(paced.tests[0].traffic.sent_packets < 365);
    // Section 9: 33 bursts.
    assert_eq!(on_line("", "", Verdict::Pass).tests[0].traffic.scored.packets, 363);
}

#[test]
fn wrong_verdicts_stay_within_the_error_rates() {
    const RUNS: u64 = 3000;
    let task = task(HD);
    for (marks_in_a_run, wrong) in [(1.0, Verdict::Fail), (4.0, Verdict::Pass)] {
        let line = format!("--loss {}%", marks_in_a_run * 100.0 / 363.0);
        let verdicts: Vec<_> = (0..RUNS)
            .map(|seed| simulation(&line, seed).run_mbm(&task).result.unwrap().verdict)
            .collect();
        let share =
            verdicts.iter().filter(|verdict| **verdict == wrong).count() as f64 / RUNS as f64;
        assert!((0.015..=0.05).contains(&share), "{share} were {wrong}");
        assert!(!verdicts.contains(&Verdict::Inconclusive));
    }
}

#[test]
fn the_suite_passes_good_lines_near_and_far() {
    for line in ["--rate 1Gbit/s --rtt 1ms", "--rate 100Mbit/s", "--rate 4Mbit/s --rtt 300ms"] {
        let tests = on_line(line, "--test suite", Verdict::Pass).tests;
        let names: Vec<String> =
            tests.iter().map(|test| format!("{} {}", test.test, test.burst_packets)).collect();
        assert_eq!(
            names,
            [
                "paced 1",
                "windowed 11",
                "slowstart 11",
                "sender-bursts 4",
                "sender-bursts 11",
                "sustained-bursts 11"
            ]
        );
    }
    for target in
        ["--rate 100kbit/s --rtt 20ms", "--rate 300kbit/s --rtt 600ms", "--rate 80Mbit/s --rtt 5ms"]
    {
        expect(
            &mut simulation("--rate 200Mbit/s --rtt 4ms", 0),
            &format!("{target} --test suite"),
            Verdict::Pass,
        );
    }
}

#[test]
fn one_failure_fails_the_suite_and_the_other_tests_show_where_the_fault_is() {
    let tests = on_line("--rate 4Mbit/s --queue 20ms", "--test suite", Verdict::Fail).tests;
    let verdicts: Vec<String> = tests.iter().map(|test| test.verdict.to_string()).collect();
    assert_eq!(verdicts, ["pass", "pass", "pass", "pass", "fail", "fail"]);
}

#[test]
fn smaller_bursts_and_a_derating_table_ease_the_test() {
    let line = "--rate 4Mbit/s --queue 20ms";
    assert_eq!(on_line(line, "--burst-derate 50%", Verdict::Pass).tests[0].burst_packets, 6);
    let tests =
        on_line(line, "--test sender-bursts --bursts 7=100%,8=1%,22=50%", Verdict::Fail).tests;
    let rows: Vec<_> = tests.iter().map(|test| (test.run_length, test.verdict)).collect();
    assert_eq!(rows, [(363, Verdict::Pass), (8, Verdict::Pass), (182, Verdict::Fail)]);
}

#[test]
fn a_slow_line_with_a_deep_buffer_fails_without_losing_anything() {
    for (rate, test) in
        [("2.55Mbit/s", "sustained-bursts"), ("2Mbit/s", "paced"), ("2.2Mbit/s", "slowstart")]
    {
        let result = on_line(
            &format!("--rate {rate} --queue 10s"),
            &format!("--test {test}"),
            Verdict::Fail,
        );
        assert!(
            result.tests[0].traffic.lost == 0
                && result.tests[0].cause.contains("slower than the target"),
            "{result:?}"
        );
    }
    let windowed = simulation("--rate 2Mbit/s --queue 10s", 0)
        .run_mbm(&task(&format!("{HD} --test windowed")));
    assert_eq!(windowed.detail.unwrap(), "no round trip reached the target's rate");
}

#[test]
fn a_preamble_uses_up_a_burst_allowance() {
    let line = "--policer 2Mbit/s --bucket 300kB";
    on_line(line, "", Verdict::Pass);
    on_line(line, "--preamble 4s", Verdict::Fail);
}

#[test]
fn congestion_marks_count_like_losses() {
    let mut network = simulation("", 0);
    let mut count = 0;
    network.tamper = Box::new(move |_, packet| {
        count += u32::from(is_data(&packet.payload));
        packet.traffic_class |= u8::from(packet.traffic_class != 0 && count % 50 == 0) * 0b11;
        true
    });
    let traffic = &expect(&mut network, HD, Verdict::Fail).tests[0].traffic;
    assert!(traffic.lost == 0 && traffic.ce_marked >= 3 && traffic.ecn, "{traffic:?}");
    assert!(
        !expect(&mut network, &format!("{HD} --ecn false"), Verdict::Pass).tests[0].traffic.ecn
    );
}

#[test]
fn lost_acknowledgements_and_duplicates_are_not_losses() {
    let mut network = simulation("--duplicate 5%", 0);
    let mut random = fastrand::Rng::with_seed(0);
    network.tamper =
        Box::new(move |_, packet| !packet.payload.starts_with(b"LM\x08") || random.f64() > 0.3);
    for test in ["paced", "sustained-bursts", "slowstart"] {
        let traffic =
            &expect(&mut network, &format!("{HD} --test {test}"), Verdict::Pass).tests[0].traffic;
        assert!(traffic.scored.marks == 0 && traffic.duplicated > 0, "{traffic:?}");
    }
}

#[test]
fn reordering_counts_only_beyond_a_quarter_window_and_a_millisecond() {
    // Paced packets are 4.6 ms apart, and those of a burst 0.12 ms.
    for (test, delay, verdict) in [
        ("paced", "6ms", Verdict::Pass),
        ("paced", "16ms", Verdict::Fail),
        ("sustained-bursts", "1ms", Verdict::Pass),
        ("sustained-bursts", "2ms", Verdict::Fail),
    ] {
        let result = on_line(
            &format!("--reorder 10% --reorder-by {delay}"),
            &format!("--test {test}"),
            verdict,
        );
        let traffic = &result.tests[0].traffic;
        assert!(
            traffic.reordering.packets > 0 && traffic.reordering.max_extent_packets >= Some(1),
            "{traffic:?}"
        );
        assert_eq!(traffic.reordering.beyond_tolerance > 0, verdict == Verdict::Fail);
    }
}

#[test]
fn the_stream_is_the_same_whatever_the_line_does() {
    let times = |line: &str| {
        let mut network = simulation(line, 0);
        let sent = record_data(&mut network);
        network.run_mbm(&task(&format!("{HD} --alpha 0.001%")));
        let sent = sent.borrow();
        sent[..44].iter().map(|(time, _)| (*time - sent[0].0).as_micros()).collect::<Vec<_>>()
    };
    let expected: Vec<u128> = (0..44).map(|index| index / 11 * 50_000).collect();
    assert_eq!(times(""), expected);
    assert_eq!(times("--rate 2Mbit/s --rtt 200ms --loss 3%"), expected);
}

#[test]
fn slowstart_goes_in_fours_at_over_twice_the_bottlenecks_rate() {
    let mut network = simulation("--rate 10Mbit/s", 0);
    let sent = record_data(&mut network);
    let result = expect(&mut network, &format!("{HD} --test slowstart"), Verdict::Pass);
    assert_near(result.tests[0].implied_bottleneck_bps, 10.0, 0.1, "bottleneck");
    let sent = sent.borrow();
    let last = &sent[sent.len() - 22..];
    let groups: Vec<_> =
        last.chunk_by(|one, next| one.0 == next.0).map(|group| (group.len(), group[0].0)).collect();
    let gaps: Vec<_> = groups.windows(2).map(|pair| (pair[1].1 - pair[0].1).as_micros()).collect();
    assert!(
        groups.iter().all(|(size, _)| (3..=4).contains(size)) && gaps.iter().min() == Some(&2181),
        "{groups:?}"
    );
}

#[test]
fn flows_share_the_target_and_burst_together() {
    let flags = format!("{UHD} --flows 4");
    let mut network = simulation("--rate 30Mbit/s", 0);
    network.peer_stalls = Box::new(|time| time.as_millis() % 333 < 8);
    let sent = record_data(&mut network);
    let result = expect(&mut network, &flags, Verdict::Pass);
    assert_eq!((result.target_window_size, result.target_run_length), (28, 2352));
    let sent = sent.borrow();
    assert!(sent.chunk_by(|one, next| one.0 == next.0).all(|burst| burst.len() == 4 * 28));
    // The queue holds one flow's burst three times over, but not all four.
    expect(&mut simulation("--rate 30Mbit/s --queue 35ms", 0), &flags, Verdict::Fail);
    expect(&mut simulation("--rate 40Mbit/s", 0), &format!("{flags} --test suite"), Verdict::Pass);
}

#[test]
fn one_bad_channel_fails_the_flows() {
    let mut network = simulation("", 0);
    let mut count = 0;
    network.tamper = Box::new(move |_, packet| {
        let is_its = is_data(&packet.payload) && packet.from.port() % 4 == 0;
        count += u32::from(is_its);
        !is_its || count % 500 != 0
    });
    expect(&mut network, &format!("{UHD} --flows 4"), Verdict::Fail);
}

#[test]
fn pauses_neither_fail_the_tightest_line_nor_spoil_the_test() {
    for (target, direction) in [(HD, "down"), (HD, "up"), ("--rate 25Mbit/s --rtt 20ms", "up")] {
        let mut network = simulation(&tightest_line(&task(target).suite().target), 0);
        network.client_stalls = Box::new(|time| time.as_millis() % 317 < 15);
        network.peer_stalls =
            Box::new(|time| time.as_millis() % 431 < 15 || time.as_millis() % 97 < 2);
        let result = expect(
            &mut network,
            &format!("{target} --direction {direction} --test suite"),
            Verdict::Pass,
        );
        assert!(result.tests.iter().all(|test| test.traffic.lost == 0), "{result:?}");
        assert!(result.tests.iter().any(|test| test.traffic.off_pattern_packets > 0));
    }
}

#[test]
fn a_sender_that_cannot_keep_its_pattern_cannot_pass_but_can_fail() {
    let stalled = |line: &str| {
        let mut network = simulation(line, 0);
        network.client_stalls = Box::new(|time| time.as_millis() % 70 < 68);
        network.peer_stalls = Box::new(|time| time.as_millis() % 70 < 68);
        network
    };
    for (direction, blamed) in [("up", Reason::HostLimited), ("down", Reason::PeerLimited)] {
        let flags = format!("{HD} --direction {direction} --max-duration 10s");
        let result = expect(&mut stalled(""), &flags, Verdict::Inconclusive);
        assert!(
            reason(&result) == blamed && result.tests[0].traffic.sent_packets > 1000,
            "{result:?}"
        );
        expect(&mut stalled("--loss 5%"), &flags, Verdict::Fail);
    }
}

#[test]
fn drops_in_the_receiving_host_do_not_fail_the_line() {
    let mut network = simulation("", 0);
    network.client_stalls = Box::new(|time| time.as_millis() % 200 < 120);
    network.client_buffer = 15;
    assert_eq!(reason(&expect(&mut network, HD, Verdict::Inconclusive)), Reason::HostLimited);
}

#[test]
fn an_outage_at_any_moment_never_fails_a_good_line() {
    for (direction, length) in [("down", "3s"), ("up", "3s"), ("down", "100s"), ("up", "100s")] {
        let task = task(&format!("{HD} --test suite --direction {direction}"));
        let mut interrupted = 0;
        for start in (200..12_000).step_by(170) {
            let line = format!("--outage-at {start}ms --outage-for {length}");
            let conclusion = simulation(&line, 0).run_mbm(&task);
            let verdict = conclusion.result.as_ref().map(|result| result.verdict);
            let is_interrupted = conclusion.reason == Some(Reason::Interrupted);
            assert!(
                (is_interrupted || verdict == Some(Verdict::Pass))
                    && !format!("{conclusion:?}").contains("firewall"),
                "{direction} {line}: {conclusion:?}"
            );
            interrupted += usize::from(is_interrupted);
        }
        assert!(interrupted > 40, "{interrupted}");
    }
}

#[test]
fn an_end_that_freezes_is_not_taken_for_an_outage() {
    let freeze = || Box::new(|time: Duration| (1500..4500).contains(&time.as_millis()));
    for direction in ["down", "up"] {
        let flags = format!("{HD} --direction {direction} --preamble 2s");
        let mut network = simulation("", 0);
        network.client_stalls = freeze();
        let result = expect(&mut network, &flags, Verdict::Inconclusive);
        assert_eq!(reason(&result), Reason::HostLimited, "{direction}");
        let mut network = simulation("", 0);
        network.peer_stalls = freeze();
        let result = expect(&mut network, &flags, Verdict::Inconclusive);
        assert_eq!(reason(&result), Reason::PeerLimited, "{direction}");
    }
}

#[test]
fn a_starved_peer_never_fails_a_good_line() {
    for direction in ["down", "up"] {
        for test in ["paced", "windowed", "slowstart", "sustained-bursts"] {
            let mut network = simulation("", 0);
            network.peer_stalls = Box::new(|time| time.as_millis() % 100 < 90);
            let flags = format!("{HD} --direction {direction} --test {test} --max-duration 10s");
            let conclusion = network.run_mbm(&task(&flags));
            let verdict = conclusion.result.as_ref().map(|result| result.verdict);
            assert!(
                verdict == Some(Verdict::Pass) || conclusion.reason == Some(Reason::PeerLimited),
                "{flags}: {conclusion:?}"
            );
        }
    }
}

#[test]
fn what_stops_a_test_deciding_is_its_reason() {
    for (line, flags, expected) in [
        ("--mtu 1492", "", Reason::Precondition),
        ("", "--max-duration 1s", Reason::Undecided),
        ("", "--max-bytes 100kB", Reason::Undecided),
        ("--outage-at 500ms --outage-for 20s", "", Reason::Interrupted),
    ] {
        assert_eq!(reason(&on_line(line, flags, Verdict::Inconclusive)), expected);
    }
    on_line("--mtu 1492", "--mtu 1492", Verdict::Pass);
    assert_eq!(
        reason(&on_line("--mtu 1492", "--test passive", Verdict::Inconclusive)),
        Reason::Precondition
    );
    let tests = on_line("", "--test suite --max-bytes 1MB", Verdict::Inconclusive).tests;
    assert!(tests[1..].iter().all(|test| test.cause.contains("max_bytes")), "{tests:?}");
    let dead = simulation("--loss 100%", 0).run_mbm(&task(HD));
    assert_eq!(
        (dead.outcome, dead.reason, dead.result),
        (Outcome::Failed, Some(Reason::PeerUnreachable), None)
    );
}

#[test]
fn no_load_goes_to_an_address_that_has_not_answered() {
    let mut network = simulation("", 0);
    let sent = Rc::new(RefCell::new(Vec::new()));
    let seen = sent.clone();
    let victim = "203.0.113.9:9".parse().unwrap();
    network.tamper = Box::new(move |_, packet| {
        if packet.to == victim {
            seen.borrow_mut().push(packet.payload.len());
        } else {
            packet.from = victim;
        }
        true
    });
    assert_eq!(network.run_mbm(&task(HD)).outcome, Outcome::Failed);
    assert!(
        !sent.borrow().is_empty()
            && sent.borrow().len() <= 20
            && sent.borrow().iter().all(|size| *size == 28)
    );
}

#[test]
fn a_scan_finds_the_pipe_and_the_queue() {
    // The pipe is 18 packets, and the queue holds 50 more.
    let result = on_line("--rate 10Mbit/s --queue 60ms", "--test standing-queue", Verdict::Pass);
    let scan = result.tests[0].scan.as_ref().unwrap();
    let onset = scan.loss_onset.as_ref().unwrap();
    assert!(
        (17..=19).contains(&scan.queue_onset_window.unwrap()) && (68..=70).contains(&onset.window),
        "{scan:?}"
    );
    assert!(
        (56.0..=61.0).contains(&onset.queue_ms) && scan.unexplained_rtt_ms < Some(1.0),
        "{scan:?}"
    );
    assert_near(scan.max_bps, 10.0, 1.0, "the highest rate");
    assert_eq!(result.tests.iter().map(|test| test.test).collect::<Vec<_>>(), Test::STANDING_QUEUE);
}

#[test]
fn background_loss_does_not_hide_a_bloated_queue() {
    for (rate, seed) in
        [5, 20, 100].into_iter().flat_map(|rate| (0..20).map(move |seed| (rate, seed)))
    {
        for (queue, verdict) in [("1s", Verdict::Fail), ("80ms", Verdict::Pass)] {
            let mut network =
                simulation(&format!("--rate {rate}Mbit/s --queue {queue} --loss 0.25%"), seed);
            let result = expect(&mut network, &format!("{HD} --test bufferbloat"), verdict);
            assert!(result.tests[0].scan.as_ref().unwrap().queue_ms > 55.0, "{result:?}");
        }
    }
}

#[test]
fn a_flow_that_has_passed_does_not_speak_for_one_that_has_not() {
    for seed in 0..40 {
        let flags = "--rate 10Mbit/s --rtt 50ms --flows 4 --test windowed --max-duration 2s";
        let result = simulation("--loss 0.5%", seed).run_mbm(&task(flags)).result.unwrap();
        assert!(
            result.verdict != Verdict::Pass || result.tests[0].traffic.scored.marks == 0,
            "{result:?}"
        );
    }
}

#[test]
fn tolerable_reordering_does_not_gather_a_window_into_clumps() {
    expect(
        &mut simulation("--reorder 25% --reorder-by 3ms", 0),
        "--rate 6Mbit/s --rtt 50ms --test windowed",
        Verdict::Pass,
    );
}

#[test]
fn a_managed_queue_is_not_bloated() {
    for ecn in ["true", "false"] {
        let line = "--rate 10Mbit/s --queue 2s --codel";
        let tests =
            on_line(line, &format!("--test standing-queue --ecn {ecn}"), Verdict::Fail).tests;
        // CoDel signals sooner than the reference model's Reno wants.
        let verdicts: Vec<String> = tests.iter().map(|test| test.verdict.to_string()).collect();
        assert_eq!(verdicts, ["fail", "pass", "pass", "pass"]);
    }
}

#[test]
fn the_scan_for_real_lines_stops_at_its_first_loss_or_once_it_has_passed() {
    let result =
        on_line("--rate 10Mbit/s --queue 2s", "--test congestion-avoidance", Verdict::Pass);
    assert!(result.tests[0].traffic.rtt_max_ms < Some(50.0), "{result:?}");
    let result =
        on_line("--rate 10Mbit/s --queue 5ms", "--test congestion-avoidance", Verdict::Fail);
    assert!(result.tests[0].traffic.lost <= 2, "{result:?}");
}
