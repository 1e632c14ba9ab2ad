//! What a gateway's owner sets.

use nix::sys::signal::Signal;

use super::*;

#[test]
fn the_owner_pauses_replaces_the_counters_and_cannot_break_the_agent_with_a_bad_file() {
    let scratch = Scratch::new();
    let (_peer, peer) = start_peer("--open");
    let plan = fleet::plan(&peer, "2s").replace(
        "run: down",
        "run: down, require: { quiet: { down: 1 Mbit/s, for: 200ms }, cpu: 100% }",
    );
    let (data, count) = (scratch.path("gateway"), scratch.write("count", "5\n"));
    let config =
        scratch.write("config.yaml", format!("counters: {{ received: {count}, sent: {count} }}"));
    let start = format!(
        "linegauge-agent run --data {data} --plan {} --config {config}",
        scratch.write("plan.yaml", plan)
    );
    let (agent, results) =
        (Service::start(&start), format!("linegauge-agent results --json --data {data}"));
    agent.logged("running revision 1");
    wait_for_new(&results, |record| {
        has_result(record)
            && record["cross_traffic"]["interface"] == "(files)"
            && record["cpu_busy_ratio"].is_f64()
    });

    run(&format!("linegauge-agent pause --data {data} --for 1h"));
    assert!(run(&format!("linegauge-agent status --data {data}")).contains("Paused until"));
    wait_for_new(&results, |record| record["reason"] == "owner");
    run(&format!("linegauge-agent resume --data {data}"));

    for (text, reason) in [
        ("counters: { command: date +%s%N; echo 0 }", "cross-traffic"),
        ("counters: { command: exit 3 }", "traffic-unknown"),
    ] {
        scratch.write("config.yaml", text);
        agent.signal(Signal::SIGHUP);
        wait_for_new(&results, |record| record["reason"] == reason);
    }
    scratch.write("config.yaml", "\nbudgt: { daily: 1 GB }");
    agent.signal(Signal::SIGHUP);
    agent.logged("keeping the settings as they are");
    agent.interrupt();
    assert!(fails_with(2, &start).contains("config.yaml:2: unknown key \"budgt.daily\""));
}
