//! Latency with real packets, and against another implementation of STAMP.

use super::*;

/// Debian's, which has Debian's Scapy.
const PYTHON: &str = "/usr/bin/python3";
const SCRIPT: &str = "tests/namespaces/stamp.py";

pub(crate) fn has_scapy() -> bool {
    Command::new(PYTHON)
        .args(["-c", "import scapy.contrib.stamp"])
        .output()
        .is_ok_and(|output| output.status.success())
}

fn result(home: &Home, flags: &str) -> Value {
    json_lines(&stdout(output_in(
        &home.namespace,
        &format!("linegauge-agent measure latency --json {flags}"),
    )))[0]["result"]
        .clone()
}

pub(crate) fn our_agent_uses_a_reflector_made_with_scapy() {
    let isp = Isp::new().unwrap();
    let home = isp.connect(Some(&"--rtt 20ms --loss-every 15".parse().unwrap())).unwrap();
    let reflector = start_in(&isp.namespace, &format!("{PYTHON} {SCRIPT} reflect 862"));
    reflector.logged("reflecting");
    let result = result(&home, "198.18.1.1 --duration 6s --interval 200ms --timeout 1s");
    // It holds each probe for 30 ms, and says so.
    assert!((20.0..45.0).contains(&result["rtt_min_ms"].as_f64().unwrap()), "{result}");
    assert!(
        result["peer"] == "198.18.1.1:862"
            && result["lost"].as_u64() > Some(0)
            && result["lost_up"].is_null(),
        "{result}"
    );

    let probes = json_lines(reflector.log().split_once("reflecting\n").unwrap().1);
    for probe in &probes {
        assert!(probe["size"] == 44 && probe["mbz"] == 0 && probe["multiplier"] != 0, "{probe}");
        assert!((0.0..5.0).contains(&probe["age"].as_f64().unwrap()), "{probe}");
    }
    assert!(probes.len() > 5 && probes[..5].is_sorted_by_key(|probe| probe["seq"].as_u64()));
}

pub(crate) fn a_sender_made_with_scapy_uses_our_peer() {
    let (_peer, _isp, home) = lab("--rtt 20ms", "--open");
    let answers = json_lines(&stdout(output_in(
        &home.namespace,
        &format!("{PYTHON} {SCRIPT} probe 198.18.0.1 24601"),
    )));
    let expected = [(0, 0), (1, 5), (2, 6)].map(|(own, senders)| {
        serde_json::json!({ "seq": own, "seq_sender": senders, "ssid": 77, "ttl": 99, "in_order": true })
    });
    assert_eq!(answers, expected);
}

pub(crate) fn another_sender_uses_port_862_with_a_hexadecimal_key() {
    const KEY: &str = "000102030405060708090a0b0c0dfeff";
    let scratch = Scratch::new();
    let key_file = scratch.write("key", format!("hex {KEY}"));
    let (_peer, _isp, home) = lab("", &format!("--key-file {key_file}"));
    let answers = json_lines(&stdout(output_in(
        &home.namespace,
        &format!("{PYTHON} {SCRIPT} sign 198.18.0.1 862 {KEY}"),
    )));
    assert_eq!(answers, [serde_json::json!({ "seq_sender": 5, "echoed": true, "signed": true })]);
}

pub(crate) fn a_peer_runs_without_port_862_if_it_may_not_or_is_not_to_bind_it() {
    let isp = Isp::new().unwrap();
    let home = isp.connect(None).unwrap();
    let peer = format!("{} peer --open", env!("CARGO_BIN_EXE_linegauge"));
    for line in [
        format!("setpriv --bounding-set -net_bind_service {peer}"),
        format!("{peer} --no-stamp-port"),
    ] {
        let peer = start_in(&isp.namespace, &line);
        peer.logged("listening on ");
        assert_eq!(result(&home, "198.18.0.1 --duration 1s")["peer"], "198.18.0.1:24601");
        assert!(!peer.log().contains("reflecting STAMP"), "{}", peer.log());
        assert_eq!(peer.log().contains("CAP_NET_BIND_SERVICE"), line.starts_with("setpriv"));
    }
}

pub(crate) fn a_peer_does_not_answer_a_broadcast() {
    let namespace = Namespace::new().unwrap();
    let peer = start_in(&namespace, "linegauge peer --open");
    peer.logged("listening on ");
    let socket = namespace.inside(|| Ok(std::net::UdpSocket::bind("127.0.0.1:0")?)).unwrap();
    socket.set_broadcast(true).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    socket.send_to(&[0; 50], "127.255.255.255:24601").unwrap();
    socket.send_to(&[0; 44], "127.0.0.1:24601").unwrap();
    assert_eq!(socket.recv(&mut [0; 100]).unwrap(), 44);
}

pub(crate) fn a_gateway_that_loses_its_address_records_an_outage() {
    let (_peer, isp, home) = lab("--rtt 20ms", "--open");
    let agent = start_in(
        &home.namespace,
        "linegauge-agent measure latency 198.18.0.1 --duration 8s --interval 20ms --timeout 1s --json",
    );
    agent.logged(" ms");
    home.namespace.ip("address flush dev wan0").unwrap();
    std::thread::sleep(std::time::Duration::from_secs(2));
    isp.namespace.ip(&format!("route add 198.19.0.7 dev {}", home.isp_interface)).unwrap();
    home.namespace.ip("address add 198.19.0.7/32 dev wan0\nroute add default dev wan0").unwrap();
    agent.logged("\"outcome\"");
    let record = &json_lines(agent.log().lines().last().unwrap())[0];
    let [outage] = &record["result"]["outages"].as_array().unwrap()[..] else { panic!("{record}") };
    assert!(outage["length_ms"].as_u64() > Some(1700) && outage["truncated"] == false, "{record}");
}

pub(crate) fn an_agent_keeps_probes_under_its_own_load_apart() {
    let (scratch, (_peer, _isp, home)) =
        (Scratch::new(), lab("--rate 10Mbit/s --queue 200ms", "--open"));
    let plan = scratch.write(
        "plan.yaml",
        "
version: 1
name: both
peers: { isp: 198.18.0.1 }
tasks:
  ping: { method: latency, peer: isp, duration: 8s, interval: 10ms }
  video: { method: mbm, peer: isp, rate: 2.5 Mbit/s, rtt: 50ms }
  down: { method: capacity, peer: isp, duration: 2s }
schedules:
  always: { every: 10s, spread: 0, run: ping }
  load: { every: 10s, spread: 0, run: [video, down], require: { quiet: { down: 32 kbit/s, for: 1s } } }
",
    );
    let data = scratch.path("agent");
    let agent =
        start_in(&home.namespace, &format!("linegauge-agent run --data {data} --plan {plan}"));
    agent.logged("ping at ");
    let records = json_lines(&run(&format!("linegauge-agent results --data {data} --json")));
    let of = |task: &str| &records.iter().find(|record| record["task"] == task).unwrap()["result"];
    // The probes alone are 69 kbit/s, which would have failed the check for a quiet line.
    assert!(of("video")["verdict"].is_string() && of("down")["max_bps"].is_u64(), "{records:?}");
    let (idle, loaded) = (of("ping"), &of("ping")["during_load"]);
    assert!(
        idle["sent"].as_u64() > Some(100)
            && loaded["rtt_mean_ms"].as_f64() > idle["rtt_median_ms"].as_f64(),
        "{idle}"
    );
}
