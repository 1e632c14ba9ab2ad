//! Model-Based Metrics with real packets. `linegauge-lab validate` judges the tight cases.

use super::*;

fn verdict(line: &str, flags: &str) -> Value {
    let (_peer, _isp, home) = lab(line, "--open --allow-lab-tests");
    let measure = format!("linegauge-agent measure mbm --json --rate 2.5Mbit/s --rtt 50ms {flags}");
    eventually(flags, || {
        let record = json_lines(&stdout(output_in(&home.namespace, &measure))).remove(0);
        let noise = record["reason"] == "host-limited" || record["reason"] == "peer-limited";
        (!noise).then(|| record["result"].clone())
    })
}

pub(crate) fn a_good_line_passes_and_a_shallow_or_lossy_one_fails() {
    let ipv6 = if std::path::Path::new("/proc/net/if_inet6").exists() {
        "2001:2::1"
    } else {
        "198.18.0.1"
    };
    for (line, flags, expected) in [
        ("--rate 10Mbit/s", format!("{ipv6} --direction up"), "pass"),
        ("--rate 10Mbit/s --queue 5ms", "198.18.0.1".into(), "fail"),
        ("--rate 10Mbit/s --loss-every 30", "198.18.0.1 --test passive".into(), "fail"),
        (
            "--rate 2.45Mbit/s --queue 200ms",
            "198.18.0.1 --test passive --max-duration 4s".into(),
            "inconclusive",
        ),
        ("--rate 10Mbit/s --queue 1s", "198.18.0.1 --test bufferbloat".into(), "fail"),
        ("--rate 10Mbit/s --mtu 1492", "198.18.0.1".into(), "inconclusive"),
    ] {
        let result = verdict(line, &flags);
        assert_eq!(result["verdict"], expected, "{line}: {result}");
    }
}

pub(crate) fn marks_from_a_real_queue_are_counted() {
    let result = verdict("--rate 2Mbit/s --queue 2s --codel", "198.18.0.1 --test paced");
    let test = &result["tests"][0];
    assert!(
        result["verdict"] == "fail" && test["lost"] == 0 && test["ce_marked"].as_u64() > Some(0),
        "{result}"
    );
}

/// Carrier NAT can do this, so a peer must match a test by its token.
pub(crate) fn a_home_whose_tcp_and_udp_have_different_addresses_is_served() {
    let (_peer, _isp, home) = lab("--rate 10Mbit/s", "--open");
    let routes = "address add 198.18.1.3/24 dev wan0
        route add default dev wan0 src 198.18.1.3 table 7
        rule add ipproto udp table 7";
    home.namespace.ip(routes).unwrap();
    let measure = "linegauge-agent measure mbm --json --rate 1Mbit/s --rtt 30ms 198.18.0.1";
    eventually("a pass", || {
        let record = json_lines(&stdout(output_in(&home.namespace, measure))).remove(0);
        (record["result"]["verdict"] == "pass").then_some(())
    });
}
