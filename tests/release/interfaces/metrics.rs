//! The metrics of the controller and the peer, with their types and the names of their labels:
//! `linegauge_slots_total counter` and `linegauge_slots_total {outcome}`.
//!
//! A metric shows only once it has a value, so each server is first given something to count.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::Lines;
use crate::http::curl_trusting;
use crate::programs::{Programs, Server};
use crate::release::Release;
use crate::support::{Scratch, command, eventually, fetch, run, stdout};

/// No agent runs it. It only makes slots owed today, for the coverage to count.
const PLAN: &str = "
version: 1
name: owed
peers: { here: 127.0.0.1 }
tasks: { ping: { method: latency, peer: here, duration: 1s } }
schedules: { often: { every: 1s, spread: 0, run: [ping] } }
";

pub(super) fn list(programs: &Programs, release: &Release) -> Lines {
    let pages = controller_page(programs, release) + &peer_page(programs);
    let mut lines = Lines::new();
    let mut metric = "";
    for line in pages.lines() {
        if let Some(declaration) = line.strip_prefix("# TYPE ") {
            (metric, _) = declaration.split_once(' ').unwrap();
            lines.insert(declaration.to_owned());
        } else if !line.starts_with('#') {
            lines.extend(label_names(line).map(|label| format!("{metric} {{{label}}}")));
        }
    }
    lines
}

/// Of a sample such as `name{a="1",b="2"} 3`, whose values have no quotes in them.
fn label_names(sample: &str) -> impl Iterator<Item = &str> {
    let between_values = sample.split('"').step_by(2);
    between_values.filter_map(|text| text.strip_suffix('=')?.rsplit(['{', ',']).next())
}

fn controller_page(programs: &Programs, release: &Release) -> String {
    let scratch = Scratch::new();
    let data = release.copy("controller", &scratch);
    let operate =
        |arguments: &str| run(&format!("{} {arguments} --data {data}", programs.linegauge));

    // Coverage is counted as the controller starts, and then not for up to a minute.
    operate(&format!("plan apply {}", scratch.write("plan.yaml", PLAN)));
    eventually("a slot", || operate("results --json --plan owed").contains("slot").then_some(()));
    let controller = programs.serve(&format!("--data {data} --metrics-agents 1"));

    let batch = scratch.write("batch.json", json!({ "records": as_news(release) }).to_string());
    let mut upload = curl_trusting(&data, &format!("{}/v1/records", controller.url()));
    upload.args(["--fail", "--oauth2-bearer", &credential(release)]);
    upload.args([
        "--header",
        "Content-Type: application/json",
        "--data-binary",
        &format!("@{batch}"),
    ]);
    let receipt: Value = stdout(upload.output().unwrap()).parse().unwrap();
    assert_eq!(receipt["rejected"], json!([]));

    page_with(&controller, "linegauge_coverage_slots{")
}

/// The gateway's records as if they had just ended, on a line that has had an outage and been down.
fn as_news(release: &Release) -> Vec<Value> {
    let now = Timestamp::now().to_string();
    let mut records = release.agent_records();
    for record in &mut records {
        record["ended"] = json!(now);
        if record["outcome"] == "failed" {
            record["reason"] = json!("line-down");
        }
        if let Some(outages) = record.pointer_mut("/result/outages") {
            *outages =
                json!([{ "start": now, "length_ms": 2500, "probes": 5, "truncated": false }]);
        }
    }
    records
}

fn credential(release: &Release) -> String {
    let identity: Value = release.read("agent/identity.json").parse().unwrap();
    identity["enrolment"]["token"].as_str().unwrap().to_owned()
}

fn peer_page(programs: &Programs) -> String {
    let peer = programs.peer("--open");
    for test in ["latency --duration 1s", "capacity --rate 1Mbit/s --duration 1s"] {
        // A busy machine may leave a test inconclusive, and the peer counts it all the same.
        let line = format!("{} measure {test} {}", programs.agent, peer.address);
        command(&line).output().unwrap();
    }
    page_with(&peer, "linegauge_peer_tests_total{")
}

/// Waits for the last series to be counted, and then takes a page that was gathered wholly after it.
fn page_with(server: &Server, series: &str) -> String {
    eventually(series, || fetch(&server.metrics_url).filter(|page| page.contains(series)));
    fetch(&server.metrics_url).unwrap()
}
