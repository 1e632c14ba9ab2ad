//! What the programs log.

use super::*;

fn serve_with(scratch: &Scratch, rust_log: &str, flags: &str) -> Service {
    let listen = "--listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0";
    let mut serve =
        command(&format!("linegauge serve --data {} {listen} {flags}", scratch.path("")));
    serve.env("RUST_LOG", rust_log);
    Service::spawn(serve, |command| command.spawn().unwrap())
}

#[test]
fn a_server_logs_json_with_fields() {
    let scratch = Scratch::new();
    let controller = serve_with(&scratch, "", "--log-format json");
    controller.logged("listening on ");
    let token = run(&format!("linegauge token create --data {}", scratch.path("")));
    let _agent = Service::start(&format!(
        "linegauge-agent run --data {} --name gw --join {token}",
        scratch.path("gateway")
    ));
    controller.logged("an agent joined");
    let lines = json_lines(&controller.log());
    let joined = lines.iter().find(|line| line["message"] == "an agent joined").unwrap();
    assert!(joined["agent"] == "gw" && joined["level"] == "INFO", "{joined}");
}

#[test]
fn a_servers_last_error_is_json_too() {
    let mut peer = command("linegauge peer --key-file absent --log-format json");
    let output = peer.env("RUST_LOG", "off").output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(json_lines(&error)[0]["message"].as_str().unwrap().contains("cannot read absent"));
}

#[test]
fn rust_log_chooses_what_is_logged_unless_the_flag_does() {
    let refusal_is_logged = |rust_log, flags| {
        let scratch = Scratch::new();
        let controller = serve_with(&scratch, rust_log, flags);
        let address = controller.logged("listening on ");
        let token = run(&format!("linegauge token create --data {}", scratch.path("")));
        fails_with(1, &format!("linegauge agents --token {token} --url https://{address}"));
        controller.log().contains("refused a request status=403")
    };
    assert!(refusal_is_logged("info,linegauge_controller::http=debug", ""));
    assert!(!refusal_is_logged("debug", "--log info"));
    assert!(!refusal_is_logged("linegauge=loud", ""));
}

#[test]
fn the_agents_debug_log_tells_how_a_failed_test_went() {
    let (peer, address) = start_peer("--open");
    drop(peer);
    for method in
        ["capacity", "mbm --rate 1Mbit/s --rtt 10ms", "rpm", "tcp", "latency --duration 1s"]
    {
        let measure = format!("linegauge-agent measure {method} {address}");
        assert!(!fails_with(1, &measure).contains("DEBUG"));
        let log = fails_with(1, &format!("{measure} --log debug"));
        let story: Vec<_> = log.lines().filter(|line| line.contains(" DEBUG ")).collect();
        assert!(story.iter().filter(|line| line.contains(&address)).count() >= 2, "{log}");
        assert!(story.last().unwrap().contains("ended as failed"), "{log}");
    }
}
