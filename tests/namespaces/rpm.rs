//! Responsiveness with real packets, and with other makers' clients and servers.

use linegauge_lab::nginx::Site;

use super::*;

const BRIEF: &str = "--duration 3s --interval 500ms";

pub(crate) fn nginx() -> Option<&'static str> {
    ["nginx", "/usr/sbin/nginx"]
        .into_iter()
        .find(|program| Command::new(program).arg("-v").output().is_ok())
}

pub(crate) fn mach() -> Option<String> {
    std::env::var("LINEGAUGE_MACH").ok()
}

fn record(home: &Home, command: &mut Command) -> Value {
    serde_json::from_slice(
        &home.namespace.spawn(command).unwrap().wait_with_output().unwrap().stdout,
    )
    .unwrap()
}

fn agent(flags: &str) -> Command {
    command(&format!("linegauge-agent measure rpm --json {flags}"))
}

pub(crate) fn a_deep_queue_is_less_responsive_than_a_shallow_one() {
    let ipv6 = if std::path::Path::new("/proc/net/if_inet6").exists() {
        "2001:2::1"
    } else {
        "198.18.0.1"
    };
    let [shallow, deep] = [("10ms", "198.18.0.1"), ("300ms", &format!("{ipv6} --direction both"))]
        .map(|(queue, flags)| {
            let (_peer, _isp, home) = lab(&format!("--rate 20Mbit/s --queue {queue}"), "--open");
            record(
                &home,
                &mut agent(&format!("{flags} --insecure --duration 6s --initial-connections 4")),
            )["result"]
                .clone()
        });
    assert!(shallow["rpm"].as_u64() > deep["rpm"].as_u64().map(|rpm| 2 * rpm), "{shallow} {deep}");
    assert!(shallow["idle_latency_ms"].as_f64() >= Some(20.0));
    assert_near(&shallow["goodput_bps"], 17.0, 17.0);
}

pub(crate) fn on_a_bare_pair_a_processor_is_the_limit() {
    let (_peer, _isp, home) = lab("", "--open");
    // Without TLS the peer's end is cheap, and a bare pair is faster than any one thread.
    let record = record(
        &home,
        &mut agent(&format!("198.18.0.1 --plain {BRIEF} --direction both --initial-connections 8")),
    );
    assert!(record["reason"] == "host-limited" || record["reason"] == "peer-limited", "{record}");
}

pub(crate) fn our_agent_uses_nginx() {
    let (isp, site) = (Isp::new().unwrap(), Site::new().unwrap());
    let home = isp.connect(Some(&"--rate 20Mbit/s".parse().unwrap())).unwrap();
    let _nginx = Service::spawn(site.command(nginx().unwrap().as_ref()), |command| {
        isp.namespace.spawn(command).unwrap()
    });
    eventually("nginx", || isp.namespace.inside(|| Ok(fetch("http://127.0.0.1:81/"))).unwrap());

    // The system's authorities are these, so nothing here needs --insecure.
    let run = |flags: &str| {
        record(&home, agent(&format!("{flags} {BRIEF}")).env("SSL_CERT_FILE", site.certificate()))
    };
    for (flags, tls) in [
        ("198.18.0.1 --direction both", true),
        ("198.18.0.1 --plain --direction up", false),
        ("https://198.18.0.1/old", true),
    ] {
        let record = run(flags);
        let result = &record["result"];
        assert!(
            result["goodput_bps"].as_u64() > Some(2_000_000)
                && result["tls"] == tls
                && result["authenticated"] == tls,
            "{record}"
        );
        assert!(result["rpm"].is_u64() && result["down"]["congestion"].is_null(), "{record}");
    }
    let broken = run("https://198.18.0.1/broken");
    assert!(
        broken["outcome"] == "failed"
            && broken["detail"].as_str().unwrap().contains("404")
            && broken["result"].is_null(),
        "{broken}"
    );
    assert_eq!(run("https://198.18.0.1/brief")["outcome"], "inconclusive");
    let untrusted = record(&home, &mut agent("198.18.0.1"));
    assert_eq!(untrusted["reason"], "peer-refused");
}

pub(crate) fn curl_and_h2load_use_our_peer() {
    let scratch = Scratch::new();
    let (_peer, _isp, home) = lab("--rate 50Mbit/s", "--open");
    let curl = |home: &Home, flags: &str| {
        String::from_utf8(
            output_in(&home.namespace, &format!("curl -q --noproxy * -sk {flags}")).stdout,
        )
        .unwrap()
    };
    let document: Value =
        serde_json::from_str(&curl(&home, "https://198.18.0.1:24601/.well-known/nq")).unwrap();
    let [small, large, upload] = ["small_download_url", "large_https_download_url", "upload_url"]
        .map(|key| document["urls"][key].as_str().unwrap());
    assert_eq!(
        curl(&home, &format!("{small} -w ,%{{http_version}},%{{content_type}}")),
        "0,2,application/octet-stream"
    );
    assert_eq!(curl(&home, "--http2-prior-knowledge http://198.18.0.1:24601/nq/small"), "0");
    let file = scratch.write("upload", vec![7; 2_000_000]);
    assert_eq!(
        curl(&home, &format!("{upload} --data-binary @{file} -w %{{http_code}},%{{size_upload}}")),
        "200,2000000"
    );
    curl(&home, &format!("{large} --max-time 2 -o {file}"));
    let download = std::fs::read(file).unwrap();
    let commonest = (0..=255)
        .map(|value| download.iter().take(100_000).filter(|byte| **byte == value).count())
        .max();
    assert!(
        download.len() > 500_000 && commonest < Some(600),
        "{} bytes, {commonest:?} alike",
        download.len()
    );
    let h2load = stdout(output_in(&home.namespace, &format!("h2load -n 2000 -c 20 -m 10 {small}")));
    assert!(h2load.contains("2000 succeeded") && h2load.contains("TLSv1.3"), "{h2load}");

    let (_peer, _isp, home) = lab("", &format!("--key-file {}", scratch.write("key", "sesame")));
    for (flags, status) in
        [("", "401"), ("--oauth2-bearer barley", "401"), ("--oauth2-bearer sesame", "200")]
    {
        assert_eq!(curl(&home, &format!("{small} {flags} -o /dev/null -w %{{http_code}}")), status);
    }
    assert_eq!(curl(&home, &format!("{large}?test=guess -o /dev/null -w %{{http_code}}")), "403");
}

pub(crate) fn mach_uses_our_peer() {
    let (_peer, _isp, home) = lab("--rate 20Mbit/s", "--open");
    let flags = "rpm --insecure --disable-aim-scores --test-duration 6000 --config https://198.18.0.1:24601/.well-known/nq";
    let report = record(&home, &mut command(&format!("{} {flags}", mach().unwrap())));
    for leg in ["download", "upload"] {
        assert!(
            report[leg]["rpm"].as_u64() > Some(0)
                && report[leg]["throughput"].as_u64() > Some(5_000_000),
            "{report}"
        );
    }
}
