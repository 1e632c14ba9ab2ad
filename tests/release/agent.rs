//! A released agent's folder, taken over by today's agent.

use serde_json::Value;

use crate::programs::Server;
use crate::release::Release;
use crate::support::{Scratch, Service, command, eventually, json_lines, run};
use crate::{compare, tokens};

pub(crate) fn a_store_reads_as_it_did(release: &Release) {
    let scratch = Scratch::new();
    let data = release.copy("agent", &scratch);
    for (file, subcommand) in [("agent-results.jsonl", "results"), ("agent-status.json", "status")]
    {
        let today = run(&format!("linegauge-agent {subcommand} --data {data} --json"));
        let released = release.read(&format!("expected/{file}"));
        compare::assert_none(&compare::files(file, &released, &today));
    }
}

pub(crate) fn undelivered_records_are_delivered_whole(release: &Release) {
    let scratch = Scratch::new();
    let controller = tokens::serve(release, &scratch);
    let data = release.copy("agent", &scratch);
    assert!(status(&data)["waiting_records"].as_u64() > Some(0));

    let _agent = start(release, &data, &controller);
    let drained = eventually("the agent to deliver its records", || {
        Some(status(&data)).filter(|status| status["waiting_records"] == 0)
    });
    assert_eq!(drained["rejected_records"], 0);

    let listing = format!("linegauge results --json --data {}", scratch.path("controller"));
    let mut collected = json_lines(&run(&format!("{listing} --agent kitchen")));
    let mut released = release.agent_records();
    for records in [&mut collected, &mut released] {
        records.sort_by_key(|record| record["id"].to_string());
    }
    compare::assert_none(&compare::json("records", &released.into(), &collected.into()));
}

/// Its folder has only `identity.json`, so this also reads the release's copy of an identity.
pub(crate) fn a_revoked_agent_stays_shut_out(release: &Release) {
    let scratch = Scratch::new();
    let controller = tokens::serve(release, &scratch);
    let data = release.copy("revoked-agent", &scratch);

    let _agent = start(release, &data, &controller);
    let shut_out = eventually("the agent to be refused", || {
        // `status` fails until the agent has made a new store.
        let output = command(&format!("linegauge-agent status --data {data} --json")).output();
        let status: Value = serde_json::from_slice(&output.unwrap().stdout).ok()?;
        (status["shut_out"] == true).then_some(status)
    });
    assert_eq!(shut_out["agent"], "barn");
}

/// The token only tells it the new address. It may run no method, since its plan's peers are gone.
fn start(release: &Release, data: &str, controller: &Server) -> Service {
    let token = tokens::readdressed(release, "agent", controller);
    Service::start(&format!("linegauge-agent run --data {data} --join {token} --methods"))
}

fn status(data: &str) -> Value {
    run(&format!("linegauge-agent status --data {data} --json")).parse().unwrap()
}
