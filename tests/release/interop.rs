//! Agents and servers of different versions in one fleet, as during an upgrade.

use serde_json::Value;

use crate::compare;
use crate::programs::Programs;
use crate::support::{Scratch, Service, eventually, json_lines, run};

const PLAN: &str = "
version: 1
name: interop
peers: { here: 'PEER' }
tasks:
  down: { method: capacity, peer: here, rate: 2 Mbit/s, duration: 1s }
  up: { method: capacity, peer: here, direction: up, max_rate: 5 Mbit/s, duration: 1s }
  video: { method: mbm, peer: here, rate: 1 Mbit/s, rtt: 50ms, max_duration: 3s }
  lag: { method: rpm, peer: here, max_rate: 10 Mbit/s, duration: 2s, interval: 250ms }
  transfer: { method: tcp, peer: here, max_rate: 10 Mbit/s, bottleneck: 10 Mbit/s, duration: 1s }
  ping: { method: latency, peer: here, duration: 1s }
schedules:
  often: { every: 10s, spread: 0, run: [ping, down, up, video, lag, transfer] }
";

/// Each task, and a count in its result that shows that traffic came through.
const EVIDENCE: [(&str, &str); 6] = [
    ("down", "/intervals/0/packets"),
    ("up", "/intervals/0/packets"),
    ("video", "/tests/0/sent_packets"),
    ("lag", "/goodput_bps"),
    ("transfer", "/throughput_bps"),
    ("ping", "/rtt_max_ms"),
];

/// A busy machine can spoil a round, and the next then counts. It cannot cause these.
const INCOMPATIBLE: [&str; 3] = ["unsupported", "peer-refused", "agent-fault"];

pub(crate) fn the_released_agent_runs_every_method_with_todays_servers() {
    run_every_method(&Programs::released().unwrap(), &Programs::today());
}

pub(crate) fn todays_agent_runs_every_method_with_the_released_servers() {
    run_every_method(&Programs::today(), &Programs::released().unwrap());
}

pub(crate) fn each_version_gets_the_adaptive_search_from_the_others_peer() {
    let scratch = Scratch::new();
    let keyed = format!("--key-file {}", scratch.write("keys", "3,sesame"));
    let [today, released] = [Programs::today(), Programs::released().unwrap()];
    for (gateway, servers) in [(&today, &released), (&released, &today)] {
        for (peer_flags, agent_flags) in [("--open", ""), (&keyed, &keyed)] {
            let peer = servers.peer(&format!("{peer_flags} --max-rate 5Mbit/s"));
            for direction in ["down", "up"] {
                let line = format!(
                    "{} measure capacity {} {agent_flags} --direction {direction} --duration 1s --sub-interval 250ms --json",
                    gateway.agent, peer.address
                );
                // The cap shows only if the extension's flags are understood too.
                eventually(&line, || {
                    let record = json_lines(&run(&line)).remove(0);
                    assert_eq!(record["result"]["search"], "adaptive", "{record}");
                    (record["reason"] == "rate-capped").then_some(())
                });
            }
        }
    }
}

fn run_every_method(gateway: &Programs, servers: &Programs) {
    let scratch = Scratch::new();
    let [data, agent_data] = ["controller", "agent"].map(|name| scratch.path(name));
    let operate =
        |arguments: &str| run(&format!("{} {arguments} --data {data}", servers.linegauge));

    let _controller = servers.serve(&format!("--data {data}"));
    let peer = servers.peer(&format!("--join {}", operate("token create --role peer")));
    let plan = scratch.write("plan.yaml", PLAN.replace("PEER", &peer.address));
    operate(&format!("plan apply {plan}"));
    let token = operate("token create");
    let _agent =
        Service::start(&format!("{} run --data {agent_data} --join {token}", gateway.agent));

    let collected = EVIDENCE.map(|(task, count)| {
        eventually(&format!("a result of the task {task:?}"), || {
            find_result(json_lines(&operate("results --json")), task, count)
        })
    });
    let kept = json_lines(&run(&format!("{} results --json --data {agent_data}", gateway.agent)));
    for record in collected {
        assert_eq!(record["result"].get("authenticated").unwrap_or(&true.into()), true, "{record}");
        let own = kept.iter().find(|own| own["id"] == record["id"]).unwrap();
        compare::assert_none(&compare::json(&record["task"].to_string(), own, &record));
    }
}

fn find_result(ledger: Vec<Value>, task: &str, count: &str) -> Option<Value> {
    for record in &ledger {
        assert!(INCOMPATIBLE.iter().all(|reason| record["reason"] != *reason), "{record}");
    }
    ledger.into_iter().find(|record| {
        let count = record["result"].pointer(count).and_then(Value::as_f64);
        record["task"] == task && count > Some(0.0)
    })
}
