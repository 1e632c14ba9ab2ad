//! TCP throughput from the command line, against a real peer.

use super::*;

#[test]
fn each_connection_moves_its_block_in_each_direction_for_each_window() {
    let scratch = Scratch::new();
    let key = scratch.write("keys", "7,sesame");
    let (_peer, address) = start_peer(&format!("--key-file {key} --ports 20300-20399"));
    let flags = "--bottleneck 100Mbit/s --bottleneck-up 20Mbit/s --layer ethernet --contract-rate 50Mbit/s \
                 --direction both --connections 3 --size 2MB --window 1MB,100kB --congestion reno";
    let output =
        command(&format!("linegauge-agent measure tcp {address} --key-file {key} {flags} --json"))
            .output()
            .unwrap();
    assert!(output.stderr.starts_with(b"warning: the test fills 100.00 Mbit/s"), "{output:?}");
    let result = &json_lines(&stdout(output))[0]["result"];
    let transfers = result["transfers"].as_array().unwrap();
    let shape: Vec<String> = transfers
        .iter()
        .map(|each| {
            format!(
                "{} {} {}",
                each["direction"].as_str().unwrap(),
                each["window_bytes"],
                each["bottleneck_bps"]
            )
        })
        .collect();
    assert_eq!(
        shape,
        [
            "down 100000 100000000",
            "up 100000 20000000",
            "down 1000000 100000000",
            "up 1000000 20000000"
        ]
    );
    for transfer in transfers {
        assert!(
            transfer["bytes"] == 6_000_000
                && transfer["congestion"] == "reno"
                && transfer["sender_stack"].as_str().unwrap().starts_with("Linux ")
                && transfer["receiver_stack"] == transfer["sender_stack"]
                && transfer["connections"][2]["bytes"] == 2_000_000,
            "{transfer}"
        );
    }
    assert_eq!(
        (&result["path_mtu"], &result["throughput_bps"]),
        (&9000.into(), &transfers[2]["throughput_bps"])
    );
    assert_eq!(
        [0, 1].map(|index| result["warnings"][index]["kind"].as_str().unwrap()),
        ["contract", "bottleneck"]
    );
}

#[test]
fn the_peers_cap_is_not_taken_for_the_line() {
    let (_peer, address) = start_peer("--open --max-rate 10Mbit/s");
    for direction in ["down", "up"] {
        let flags = format!("--bottleneck 100Mbit/s --size 2MB --direction {direction} --json");
        let record =
            &json_lines(&run(&format!("linegauge-agent measure tcp {address} {flags}")))[0];
        assert!(record["result"]["throughput_bps"].as_u64() < Some(10_500_000), "{record}");
        assert!(
            record["reason"] == "rate-capped"
                || record["result"]["throughput_bps"].as_u64() < Some(9_000_000),
            "{record}"
        );
    }
    let error = fails_with(
        1,
        &format!("linegauge-agent measure tcp {address} --bottleneck 1Mbit/s --congestion none"),
    );
    assert!(
        error.contains("peer-refused") && error.contains("tcp_allowed_congestion_control"),
        "{error}"
    );
}
