//! Latency from the command line, against a real peer.

use std::net::UdpSocket;

use super::*;

const BRIEF: &str = "--duration 1s --interval 50ms";

#[test]
fn a_peer_with_a_key_reflects_only_signed_probes() {
    let scratch = Scratch::new();
    let key = scratch.write("keys", "sesame");
    let (peer, address) = start_peer(&format!("--key-file {key} --metrics-listen 127.0.0.1:0"));
    let record = &json_lines(&run(&format!(
        "linegauge-agent measure latency {address} {BRIEF} --key-file {key} --json"
    )))[0];
    let result = &record["result"];
    assert!(
        result["rtt_median_ms"].is_f64()
            && result["loss_ratio"] == 0.0
            && result["packet_bytes"] == 140,
        "{record}"
    );

    let error = fails_with(
        1,
        &format!("linegauge-agent measure latency {address} {BRIEF} --timeout 100ms"),
    );
    assert!(error.contains("peer-unreachable") && error.contains("need a key"), "{error}");
    let metrics = fetch(&peer.logged("metrics are at ")).unwrap();
    assert!(
        metrics.contains(&format!("probes_total{{result=\"answered\"}} {}", result["sent"])),
        "{metrics}"
    );
}

#[test]
fn an_answer_is_no_larger_than_its_probe_and_is_not_answered_itself() {
    let (_peer, address) = start_peer("--open");
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(address).unwrap();
    socket.set_ttl(200).unwrap();
    let exchange = |unanswered: &[u8], size: usize| {
        let mut packet = vec![0; 2000];
        packet[3] = size as u8;
        socket.send(unanswered).unwrap();
        socket.send(&packet[..size]).unwrap();
        let length = socket.recv(&mut packet).unwrap();
        assert_eq!((length, packet[27], packet[40]), (size, size as u8, 200));
        packet[..length].to_vec()
    };
    let answer = exchange(&[0; 14], 44);
    exchange(&answer, 41);
    exchange(&[], 1200);
}
