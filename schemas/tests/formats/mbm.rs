//! The model of RFC 8337, against the RFC's own figures.

use linegauge_schemas::methods::mbm::{Count, SequentialTest, Suite, Verdict};
use linegauge_schemas::plan::{CheckedPlan, Plan, Task};

fn check(settings: &str) -> Result<CheckedPlan, String> {
    let plan = format!(
        "version: 1\nname: p\npeers: {{ a: a.example }}\ntasks:\n  t: {{ method: mbm, peer: a, {settings} }}\n\
         schedules: {{ s: {{ every: 1h, run: t }} }}"
    );
    Plan::check(plan.as_bytes(), &|_| None, jiff::Timestamp::UNIX_EPOCH)
        .map_err(|problems| problems.to_string())
}

fn suite(settings: &str) -> Suite {
    match check(settings).unwrap().plan.tasks.into_values().next() {
        Some(Task::Mbm(task)) => task.suite(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn table_1_and_its_variants() {
    for (settings, window, run_length) in [
        ("", 11, 363),
        (", model: queueless", 11, 162),
        (", derate: 50%", 11, 182),
        (", loss_share: 40%", 11, 908),
        (", loss_share: 10%", 11, 3630),
        (", flows: 2", 6, 108),
        (", mtu: 1314", 13, 507),
    ] {
        let target = suite(&format!("rate: 2.5 Mbit/s, rtt: 50ms{settings}")).target;
        assert_eq!((target.window, target.run_length), (window, run_length), "{settings}");
    }
    // Exactly ten segments of 1436 bytes.
    assert_eq!(suite("rate: 1.1488 Mbit/s, rtt: 100ms").target.window, 10);
}

#[test]
fn the_sequential_test_decides_where_section_7_2_says() {
    let test = SequentialTest::new(363, 0.05, 0.05);
    let judge = |packets, marks| test.judge(Count { packets, marks });
    assert_eq!(
        (test.clean_packets(), judge(353, 0), judge(354, 0)),
        (354, Verdict::Inconclusive, Verdict::Pass)
    );
    assert_eq!(
        (judge(2, 2), judge(148, 3), judge(149, 3)),
        (Verdict::Inconclusive, Verdict::Fail, Verdict::Inconclusive)
    );
}

/// The exact chance of each verdict, by following every count that is still undecided.
fn chances(test: &SequentialTest, loss: f64) -> (f64, f64) {
    let (mut passed, mut failed) = (0.0, 0.0);
    let mut undecided = std::collections::BTreeMap::from([(0, 1.0)]);
    for packets in 1.. {
        let mut next = std::collections::BTreeMap::new();
        for (marks, chance) in undecided {
            for (marks, chance) in [(marks, chance * (1.0 - loss)), (marks + 1, chance * loss)] {
                *match test.judge(Count { packets, marks }) {
                    Verdict::Pass => &mut passed,
                    Verdict::Fail => &mut failed,
                    Verdict::Inconclusive => next.entry(marks).or_default(),
                } += chance;
            }
        }
        undecided = next;
        if passed + failed > 1.0 - 1e-7 {
            break;
        }
    }
    (passed, failed)
}

#[test]
fn the_error_rates_hold_exactly() {
    for run_length in [8, 48, 363, 3000] {
        for (alpha, beta) in [(0.05, 0.05), (0.01, 0.1), (0.1, 0.01), (0.008, 0.05), (0.1, 0.1)] {
            let (test, loss) =
                (SequentialTest::new(run_length, alpha, beta), 1.0 / run_length as f64);
            let (false_fail, false_pass) = (chances(&test, loss).1, chances(&test, 4.0 * loss).0);
            assert!(
                false_fail <= alpha && false_pass <= beta,
                "{run_length}: {false_fail} for {alpha}, {false_pass} for {beta}"
            );
        }
    }
}

#[test]
fn a_target_that_cannot_be_decided_within_the_limits_gets_a_warning() {
    let warnings = |settings| format!("{:?}", check(settings).unwrap().warnings);
    assert_eq!(warnings("rate: 25 Mbit/s, rtt: 50ms, test: suite"), "[]");
    assert!(warnings("rate: 100 Mbit/s, rtt: 50ms").contains("needs 1m 5s; raise"));
    assert_eq!(warnings("rate: 100 Mbit/s, rtt: 50ms, flows: 4"), "[]");
    assert!(warnings("rate: 25 Mbit/s, rtt: 50ms, max_bytes: 50 MB").contains("needs 52.5 MB"));
}

#[test]
fn settings_that_are_out_of_range_or_would_be_ignored_are_refused() {
    for (settings, cause) in [
        ("rtt: 0", "\"rtt\" is 0s; it must be from 1ms"),
        ("rtt: 50ms, test: sustained", "unknown value \"sustained\""),
        ("rtt: 50ms, alpha: 0.05", "0.5%"),
        ("rtt: 50ms, bursts: [4=100%]", "is a setting of the test \"sender-bursts\""),
        ("rtt: 50ms, test: sender-bursts, bursts: [23=1%]", "from 1 to 22"),
        ("rtt: 50ms, test: sender-bursts, bursts: 4", "like \"22=25%\""),
        ("rtt: 50ms, preamble: 2m", "shorter than"),
    ] {
        let error = check(&format!("rate: 2.5 Mbit/s, {settings}")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
