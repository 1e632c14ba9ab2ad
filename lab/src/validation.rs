//! The lines of RFC 8337 section 10: one that is just good enough for a target, and others that
//! each fall short in one way.

use linegauge_schemas::methods::mbm::{Target, Test, Verdict};

/// The sender may run 1% ahead after a late wake-up, and the line allows for that.
const RATE_MARGIN: f64 = 1.02;

/// A line, and what a test must say of it.
#[derive(Debug, Clone)]
pub struct Case {
    /// The line in words.
    pub name: &'static str,
    /// The line as flags.
    pub line: String,
    /// The test.
    pub test: Test,
    /// Its verdict.
    pub expected: Verdict,
}

/// The line that is just good enough, but for loss.
pub fn tightest_line(target: &Target) -> String {
    line(target, 1.0, target.window)
}

/// The cases for a target of one flow and a window of at least 10. The first has the line
/// that is just good enough.
pub fn cases(target: &Target) -> Vec<Case> {
    let Target { window, run_length, .. } = *target;
    let lossy = |rate, queue, run: u64| format!("{} --loss-every {run}", line(target, rate, queue));
    let good = lossy(1.0, window, run_length);
    // Section 8.2 wants loss to begin at a queue of one and a half to two windows.
    let deeper = line(target, 1.0, window * 7 / 4);
    let shallow = line(target, 1.0, window / 3);
    let policed = format!(
        "{} --policer {:.0}bit/s --bucket {}B",
        line(target, 20.0, 20 * window),
        bps(target),
        10 * u64::from(window).pow(2) * u64::from(target.mtu)
    );
    let pass = Verdict::Pass;
    let fail = Verdict::Fail;
    [
        ("just good enough", good.clone(), Test::Suite, pass),
        ("just good enough", good, Test::Background, pass),
        // With the whole loss budget spent, clamped TCP falls just short of the rate.
        ("the same without loss", tightest_line(target), Test::Passive, pass),
        (
            "one packet less of queue",
            lossy(1.0, window - 1, run_length),
            Test::SustainedBursts,
            fail,
        ),
        ("a tenth too little rate", lossy(0.9, window, run_length), Test::Paced, fail),
        ("five times the loss", lossy(1.0, window, run_length / 5), Test::Background, fail),
        ("a third of the queue", shallow.clone(), Test::Slowstart, fail),
        ("a third of the queue", shallow.clone(), Test::SlowstartAqm, fail),
        ("a third of the queue", shallow, Test::CongestionAvoidance, fail),
        ("a queue of 1.75 windows", deeper.clone(), Test::StandingQueue, pass),
        ("a queue of 1.75 windows", deeper, Test::SlowstartAqm, pass),
        ("a policer", policed, Test::NonExcessiveLoss, fail),
        ("a queue of 10 windows", line(target, 1.0, 10 * window), Test::Bufferbloat, fail),
    ]
    .map(|(name, line, test, expected)| Case { name, line, test, expected })
    .into()
}

/// The IP-layer rate of a window in each round trip, with the margin.
fn bps(target: &Target) -> f64 {
    RATE_MARGIN * f64::from(target.window) * f64::from(target.mtu) * 8.0 / target.rtt.as_secs_f64()
}

/// A line of the target's round trip that holds `packets`, counting the one being sent.
fn line(target: &Target, rate_factor: f64, packets: u32) -> String {
    let bps = rate_factor * bps(target);
    let queue_us = (f64::from(packets) - 0.5) * f64::from(target.mtu) * 8e6 / bps;
    format!("--rate {bps:.0}bit/s --rtt {}us --queue {queue_us:.0}us", target.rtt.as_micros())
}
