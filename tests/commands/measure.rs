//! One test from the command line, against a real peer.

use super::*;

const BRIEF: &str = "--rate 2Mbit/s --duration 2s";

#[test]
fn both_directions_run_with_a_key_over_both_families() {
    let scratch = Scratch::new();
    let key = scratch.write("keys", "\u{feff}# ours\r\n7, sesame\r\n");
    let has_ipv6 = std::net::UdpSocket::bind("[::1]:0").is_ok();
    for (listen, direction) in
        [("127.0.0.1:0", "down"), ("127.0.0.1:0", "up"), ("[::1]:0", "down"), ("[::1]:0", "up")]
    {
        if listen.starts_with('[') && !has_ipv6 {
            continue;
        }
        let peer = Service::start(&format!("linegauge peer --listen {listen} --key-file {key}"));
        let address = peer.logged("listening on ");
        let records = json_lines(&run(&format!(
            "linegauge-agent measure capacity {address} --direction {direction} --key-file {key} {BRIEF} --json"
        )));
        let [record] = &records[..] else { panic!("{records:?}") };
        assert!(has_result(record) && record["direction"] == direction, "{record}");
        assert_eq!(record["result"]["flows"][0]["authenticated"], true);
        assert_eq!(record["result"]["flows"][0]["packet_bytes"], 1250);
        assert_eq!(record["result"]["intervals"].as_array().unwrap().len(), 2);
    }
}

#[test]
fn a_refusal_is_status_1_with_a_record_and_no_number() {
    let scratch = Scratch::new();
    let (_peer, address) = start_peer(&format!("--key-file {}", scratch.write("key", "sesame")));
    let output =
        command(&format!("linegauge-agent measure capacity {address} --json")).output().unwrap();
    let record = &json_lines(&String::from_utf8(output.stdout).unwrap())[0];
    assert_eq!(output.status.code(), Some(1));
    assert!(
        record["outcome"] == "failed"
            && record["reason"] == "peer-refused"
            && record["result"].is_null(),
        "{record}"
    );
    assert!(String::from_utf8(output.stderr).unwrap().contains("--key-file"));
    assert!(
        fails_with(2, &format!("linegauge-agent measure capacity {address} --dscp 64"))
            .starts_with("--dscp is 64")
    );
}

#[test]
fn a_peer_can_refuse_fixed_rates() {
    let (_peer, address) = start_peer("--open --refuse-fixed-rates");
    let error = fails_with(1, &format!("linegauge-agent measure capacity {address} {BRIEF}"));
    assert!(error.contains("peer-refused") && error.contains("--refuse-fixed-rates"), "{error}");
}

#[test]
fn a_full_peer_turns_a_test_away_and_counts_it() {
    let (peer, address) = start_peer("--open --max-tests 1 --metrics-listen 127.0.0.1:0");
    let metrics = peer.logged("metrics are at ");
    let shows = |line: &str| eventually(line, || fetch(&metrics)?.contains(line).then_some(()));

    shows("linegauge_peer_requests_total{result=\"busy\"} 0");
    shows("linegauge_peer_tests_total{result=\"abandoned\"} 0");

    let holder = Service::start(&format!(
        "linegauge-agent measure capacity {address} --rate 1Mbit/s --duration 60s"
    ));
    holder.logged("Mbit/s");
    assert!(
        fails_with(1, &format!("linegauge-agent measure capacity {address}")).contains("peer-busy")
    );
    let none_busy = "linegauge_peer_requests_total{result=\"busy\"} 0";
    eventually("a refusal to be counted", || (!fetch(&metrics)?.contains(none_busy)).then_some(()));

    drop(holder);
    shows("linegauge_peer_tests_total{result=\"abandoned\"} 1");
    shows("linegauge_peer_tests_running 0");
    assert!(
        run(&format!("linegauge-agent measure capacity {address} {BRIEF}"))
            .contains("PHASE, FLOWS")
    );
}

#[test]
fn test_ports_keep_to_their_range() {
    let (_peer, address) = start_peer("--open --ports 20100-20199");
    let record = &json_lines(&run(&format!(
        "linegauge-agent measure capacity {address} {BRIEF} --flows 3 --json"
    )))[0];
    let flows = record["result"]["flows"].as_array().unwrap();
    assert!(
        flows.len() == 3
            && flows.iter().all(|flow| flow["peer"].as_str().unwrap().starts_with("127.0.0.1:201")),
        "{record}"
    );
}
