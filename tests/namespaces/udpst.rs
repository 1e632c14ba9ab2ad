//! Working with OB-UDPST 9.0.0, in both directions, with and without keys.

use super::*;

/// The loss makes their client leave stale bytes in its Status, which our peer must take.
const LINE: &str = "--rate 20Mbit/s --up-rate 10Mbit/s --loss 1%";

/// Each direction as they and we spell it, and what the line delivers.
const DIRECTIONS: [(&str, &str, f64); 2] = [("-d", "down", 19.8), ("-u", "up", 9.9)];

pub(crate) fn program() -> Option<String> {
    std::env::var("LINEGAUGE_UDPST").ok()
}

pub(crate) fn our_agent_uses_their_server() {
    let (scratch, udpst) = (Scratch::new(), program().unwrap());
    let key_file = scratch.write("keys", "3,sesame\n");
    // Their options that a client must match, or be refused, are found out by trying.
    for (theirs, ours) in [
        (String::new(), String::new()),
        (format!("-K {key_file} -j -T"), format!("--key-file {key_file} --search c")),
    ] {
        let isp = Isp::new().unwrap();
        let home = isp.connect(Some(&LINE.parse().unwrap())).unwrap();
        let server = start_in(&isp.namespace, &format!("{udpst} {theirs} 198.18.0.1"));
        server.logged("Mode: Server");
        for (_, direction, megabits) in DIRECTIONS {
            let result =
                trusted_result(&home, &format!("198.18.0.1 --direction {direction} {ours}"));
            assert_near(&result["max_bps"], megabits, 3.0);
            assert_eq!(result["flows"][0]["authenticated"], !ours.is_empty());
            assert_eq!(result["search"], if ours.is_empty() { "b" } else { "c" });
        }
    }
}

pub(crate) fn their_client_uses_our_peer() {
    let (scratch, udpst) = (Scratch::new(), program().unwrap());
    let key_file = scratch.write("keys", "3,sesame\n");
    for (ours, theirs) in [
        // Feedback every 5 ms is below the RFC's safe range, so the peer raises it.
        ("--open --refuse-fixed-rates".to_owned(), "-F 5"),
        (format!("--key-file {key_file}"), "-a sesame -y 3 -C 2 -B 100"),
    ] {
        let (_peer, _isp, home) = lab(LINE, &ours);
        for (direction, _, megabits) in DIRECTIONS {
            // Their client sends its Setup and Activation only once, and the line may lose them.
            let max = eventually("their client", || {
                let output = output_in(
                    &home.namespace,
                    &format!("{udpst} {direction} {theirs} -t 5 -f json 198.18.0.1"),
                );
                let report: Value = serde_json::from_slice(&output.stdout).ok()?;
                report["Output"]["AtMax"]["MaxIPLayerCapacity"]
                    .as_f64()
                    .filter(|_| report["Output"]["IncrementalResult"][4].is_object())
            });
            assert_near(&(max * 1e6).into(), megabits, 3.0);
        }
    }
}
