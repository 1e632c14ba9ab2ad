//! Responsiveness from the command line, against a real peer.

use super::*;

const BRIEF: &str = "--duration 2s --interval 500ms";

fn record(flags: &str) -> serde_json::Value {
    json_lines(&run(&format!("linegauge-agent measure rpm {flags} {BRIEF} --json"))).remove(0)
}

#[test]
fn a_key_vouches_for_the_peers_certificate_and_its_cap_is_kept_to() {
    let scratch = Scratch::new();
    let key = scratch.write("keys", "7,sesame");
    let (_peer, address) =
        start_peer(&format!("--key-file {key} --max-rate 20Mbit/s --max-tests 1"));
    for (flags, tls) in [("--direction both --congestion reno", true), ("--plain", false)] {
        let record = eventually("the peer to have room", || {
            let output = command(&format!(
                "linegauge-agent measure rpm {address} --key-file {key} {flags} {BRIEF} --json"
            ))
            .output()
            .unwrap();
            json_lines(&String::from_utf8(output.stdout).unwrap())
                .pop()
                .filter(|record| record["reason"] != "peer-busy")
        });
        let result = &record["result"];
        assert!(
            record["outcome"] == "inconclusive"
                && result["authenticated"] == true
                && result["tls"] == tls,
            "{record}"
        );
        assert!((1..26_000_000).contains(&result["goodput_bps"].as_u64().unwrap()), "{record}");
        assert_eq!(
            (
                result["loaded"]["tls_ms"].is_f64(),
                result["up"]["congestion"] == "reno",
                result["draft"] == "09"
            ),
            (tls, tls, true)
        );
    }
}

#[test]
fn draft_00_times_the_lookup_of_a_name() {
    let (_peer, address) = start_peer("--open --max-rate 50Mbit/s");
    let url = format!("https://{}", address.replace("127.0.0.1", "localhost"));
    let result = &record(&format!("{url} --insecure --draft 00 --ip v4"))["result"];
    assert!(
        result["draft"] == "00"
            && result["idle"]["dns_ms"].is_f64()
            && result["authenticated"] == false,
        "{result}"
    );
    assert_eq!(result["parameters"]["initial_connections"], 4);
}

#[test]
fn what_a_server_refuses_or_cannot_prove_is_a_failure() {
    let scratch = Scratch::new();
    let [key, wrong] = [("key", "sesame"), ("wrong", "barley")]
        .map(|(name, key)| format!("--key-file {}", scratch.write(name, key)));
    for (peer_flags, flags, refusal) in [
        ("--open", "", "certificate is not trusted"),
        ("--open", key.as_str(), "the server has no keys"),
        (&key, "--insecure", "the peer needs a key"),
        (&key, &wrong, "does not accept this key"),
        ("--open", "--insecure --congestion none", "on the peer, the congestion control \"none\""),
        ("--open --max-tests 0", "--insecure", "skipped (peer-busy)"),
    ] {
        let (_peer, address) = start_peer(peer_flags);
        let error = fails_with(1, &format!("linegauge-agent measure rpm {address} {flags}"));
        assert!(error.contains(refusal), "{error}");
    }
    let (_peer, address) = start_peer("--open");
    assert!(
        fails_with(1, &format!("linegauge-agent measure rpm http://{address}/other"))
            .contains("HTTP 404 Not Found for /other")
    );
    assert!(
        fails_with(2, "linegauge-agent measure rpm ftp://127.0.0.1")
            .contains("must be like https://")
    );
    assert_eq!(
        ["small", "large"].map(|name| fetch(&format!("http://{address}/nq/{name}")).unwrap()),
        ["0", "load needs HTTP/2\n"]
    );
}

#[test]
fn a_server_that_lacks_a_protocol_is_not_called_unreachable() {
    use std::io::{Read, Write};

    // The fatal alerts protocol_version and no_application_protocol (RFC 8446 section 6).
    let alert = |description| vec![21, 3, 3, 0, 2, 2, description];
    let http_1 = b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n".to_vec();
    for (scheme, answer, expected) in [
        ("https", alert(70), "does not offer TLS 1.3"),
        ("https", alert(120), "does not offer HTTP/2"),
        ("https", http_1.clone(), "does not speak TLS"),
        ("http", http_1, "does not offer HTTP/2"),
    ] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            stream.read_exact(&mut [0; 5]).unwrap();
            stream.write_all(&answer).unwrap();
            stream.read_to_end(&mut Vec::new()).ok();
        });
        let error = fails_with(1, &format!("linegauge-agent measure rpm {scheme}://{address}"));
        assert!(error.contains("peer-refused") && error.contains(expected), "{error}");
        server.join().unwrap();
    }
}
