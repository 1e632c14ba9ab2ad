//! Model-Based Metrics from the command line, against a real peer.

use super::*;

/// A window of 5 and a run length of 75, which takes a second.
const TARGET: &str = "--rate 1Mbit/s --rtt 50ms";

#[test]
fn the_suite_is_printed_without_a_peer() {
    let flags = "linegauge-agent measure mbm --dry-run --rate 2.5Mbit/s --rtt 50ms";
    assert!(run(flags).contains("a window of 11 packets and a run length of 363"));
    let suite = &json_lines(&run(&format!("{flags} --json")))[0];
    assert!(
        suite["tests"][0]["least_packets"] == 354 && suite["least_bytes"] == 531_000,
        "{suite}"
    );
    assert!(fails_with(2, &flags.replace("--dry-run", "")).contains("HOST"));
    assert!(fails_with(2, &format!("{flags} --flows 25")).starts_with("--flows is 25"));
}

#[test]
fn streams_and_transfers_pass_in_both_directions_with_a_key() {
    let scratch = Scratch::new();
    let key = scratch.write("keys", "7,sesame");
    let (_peer, address) = start_peer(&format!("--key-file {key} --ports 20200-20299"));
    for flags in [
        "--test suite",
        "--direction up --flows 2",
        "--test passive",
        "--test passive --direction up",
    ] {
        let record = &json_lines(&run(&format!(
            "linegauge-agent measure mbm {address} {TARGET} {flags} --key-file {key} --json"
        )))[0];
        // A busy machine may rightly leave a test undecided, but loopback loses nothing.
        assert!(
            record["result"]["verdict"] == "pass" || record["outcome"] == "inconclusive",
            "{record}"
        );
        for test in record["result"]["tests"].as_array().unwrap() {
            assert!(test["sent_packets"].as_u64() > Some(40) && test["lost"] == 0, "{test}");
        }
        assert_eq!(record["result"]["authenticated"], true);
    }
}

#[test]
fn a_peer_keeps_to_its_keys_and_its_limits() {
    let scratch = Scratch::new();
    let [key, wrong] = [("key", "sesame"), ("wrong", "barley")]
        .map(|(name, key)| format!("--key-file {}", scratch.write(name, key)));
    for (peer_flags, flags, refusal) in [
        (key.as_str(), "", "(peer-refused): 127.0.0.1:*: the peer needs a key"),
        (&key, &wrong, "(peer-refused): 127.0.0.1:*: the peer does not accept this key"),
        ("--open", &key, "(peer-refused): 127.0.0.1:*: the peer has no keys"),
        ("--open", "--test bufferbloat", "--allow-lab-tests"),
        ("--open", "--test slowstart-aqm", "--allow-lab-tests"),
        ("--open --max-tests 1", "--flows 2", "skipped (peer-busy)"),
        ("--open --max-bandwidth 1Mbit/s", "", "skipped (peer-busy)"),
        ("--open --max-rate 1Mbit/s", "", "above the highest rate that the peer allows"),
    ] {
        let (_peer, address) = start_peer(peer_flags);
        let error =
            fails_with(1, &format!("linegauge-agent measure mbm {address} {TARGET} {flags}"));
        assert!(error.contains(&refusal.replace("127.0.0.1:*", &address)), "{error}");
    }
    let (_peer, address) = start_peer("--open --max-duration 1s");
    let output = run(&format!("linegauge-agent measure mbm {address} --rate 5Mbit/s --rtt 100ms"));
    assert!(output.contains("the peer's --max-duration is 1s"), "{output}");
}
