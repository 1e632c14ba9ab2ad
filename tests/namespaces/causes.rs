//! The methods that use TCP name what spoiled a test: the line, the peer, or a lack of time.

use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::*;

const RPM: &str = "rpm --insecure";
const TCP: &str = "tcp --bottleneck 5Mbit/s --duration 6s";
const PASSIVE: &str = "mbm --test passive --rate 2.5Mbit/s --rtt 100ms";

fn agent(flags: &str) -> String {
    format!("linegauge-agent measure {flags} --json 198.18.0.1")
}

fn record(home: &Home, flags: &str) -> Value {
    serde_json::from_slice(&output_in(&home.namespace, &agent(flags)).stdout).unwrap()
}

/// Runs each case on a line of its own, all at once, and expects its outcome and reason. On a
/// noisy machine an end may rightly be blamed first, so that gets another try.
fn expect(cases: &[(&str, &str, [&str; 2])]) {
    scope(|scope| {
        for (line, flags, expected) in cases {
            scope.spawn(move || {
                let record = eventually(flags, || {
                    let (_peer, _isp, home) = lab(line, "--open");
                    Some(record(&home, flags)).filter(|record| {
                        record["reason"] != "host-limited" && record["reason"] != "peer-limited"
                    })
                });
                assert_eq!([&record["outcome"], &record["reason"]], *expected, "{line}: {record}");
            });
        }
    });
}

pub(crate) fn a_line_that_dies_interrupts_a_test() {
    let brief = "--rate 5Mbit/s --outage-at 4s --outage-for 3s";
    let lasting = "--rate 5Mbit/s --outage-at 4s --outage-for 100s";
    let in_the_probes = "--rate 5Mbit/s --outage-at 700ms --outage-for 100s";
    expect(&[
        (lasting, RPM, ["failed", "interrupted"]),
        (brief, &format!("{RPM} --direction up"), ["inconclusive", "interrupted"]),
        (brief, TCP, ["inconclusive", "interrupted"]),
        (brief, &format!("{TCP} --direction up"), ["inconclusive", "interrupted"]),
        (brief, PASSIVE, ["inconclusive", "interrupted"]),
        (in_the_probes, &format!("{TCP} --direction up"), ["failed", "interrupted"]),
    ]);
}

pub(crate) fn a_path_too_long_or_too_slow_for_a_test_is_named() {
    let long = "--rate 30Mbit/s --up-rate 3Mbit/s --rtt 600ms --queue 600ms";
    expect(&[
        (long, &format!("{RPM} --direction both --duration 6s"), ["inconclusive", "undecided"]),
        (long, "tcp --bottleneck 30Mbit/s --duration 2s", ["inconclusive", "undecided"]),
        ("--rate 40kbit/s --queue 5s", "tcp", ["failed", "precondition"]),
    ]);
}

/// The peer runs for a tenth of the time, as under a CPU quota, or stops for two seconds.
pub(crate) fn a_starved_peer_is_not_taken_for_the_line() {
    let starve = |flags: &str, stopped_ms| {
        let (peer, _isp, home) = lab("--rate 5Mbit/s", "--open");
        eventually(flags, || {
            let agent = start_in(&home.namespace, &format!("{} --log debug", agent(flags)));
            agent.logged(if flags.starts_with("rpm") { "idle line" } else { "transfer starts" });
            let began = Instant::now();
            sleep(Duration::from_millis(500));
            while began.elapsed() < Duration::from_millis(2500) {
                peer.signal(Signal::SIGSTOP);
                sleep(Duration::from_millis(stopped_ms));
                peer.signal(Signal::SIGCONT);
                sleep(Duration::from_millis(10));
            }
            let reason = agent.logged("\"reason\":\"");
            assert!(reason.contains("-limited"), "{}", agent.log());
            reason.starts_with("peer-limited").then_some(())
        });
    };
    scope(|scope| {
        scope.spawn(|| starve(&format!("{RPM} --duration 4s"), 90));
        scope.spawn(|| starve(RPM, 2000));
        scope.spawn(|| starve(TCP, 2000));
    });
}

pub(crate) fn a_client_that_vanishes_gives_up_its_place() {
    let vanish = |flags: &str, started: &str| {
        let (_peer, isp, home) = lab("--rate 5Mbit/s", "--open --max-tests 1");
        let neighbour = isp.connect(None).unwrap();
        let is_busy = || {
            let flags = "mbm --rate 1Mbit/s --rtt 10ms --max-duration 1s";
            record(&neighbour, flags)["reason"] == "peer-busy"
        };
        let agent = start_in(&home.namespace, &format!("{} --log debug", agent(flags)));
        agent.logged(started);
        sleep(Duration::from_secs(1));
        home.namespace.ip("link set wan0 down").unwrap();
        let vanished = Instant::now();
        assert!(is_busy());
        eventually("room on the peer", || (!is_busy()).then_some(()));
        assert!(vanished.elapsed() < Duration::from_secs(15), "{flags}: {:?}", vanished.elapsed());
    };
    scope(|scope| {
        scope.spawn(|| vanish(RPM, "idle line"));
        scope.spawn(|| {
            vanish("mbm --rate 2Mbit/s --rtt 200ms --test paced --direction up", "stream starts")
        });
    });
}
