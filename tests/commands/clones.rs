//! An agent's data folder, copied.

use serde_json::Value;

use super::*;

/// Starts the agent `gw`, stops it after a test, and returns its folder and a copy of that.
fn copied_folder(fleet: &Fleet) -> [String; 2] {
    let agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    agent.interrupt();
    let folders = ["gateway", "copy"].map(|name| fleet.scratch.path(name));
    run(&format!("cp -a {}", folders.join(" ")));
    folders
}

fn start_agent(folder: &str) -> Service {
    Service::start(&format!("linegauge-agent run --data {folder}"))
}

fn status(folder: &str) -> Value {
    json_lines(&run(&format!("linegauge-agent status --json --data {folder}"))).remove(0)
}

#[test]
fn a_paused_copy_replaces_no_record_and_both_ends_say_what_it_is() {
    let fleet = Fleet::start("127.0.0.1", |peer| fleet::plan(peer, "2s"));
    let [original, copy] = copied_folder(&fleet);
    run(&format!("linegauge-agent pause --data {copy}"));
    let _agent = start_agent(&original);
    wait_for_new(&fleet.results(), has_result);
    let copys_agent = start_agent(&copy);
    copys_agent.logged("this data folder is a copy of that of gw");
    wait_for_new(&format!("linegauge-agent results --json --data {copy}"), is_reported);
    copys_agent.interrupt();
    let copys_agent = start_agent(&copy);
    copys_agent.logged("join again with an empty folder");

    wait_for_new(&fleet.results(), has_result);
    assert!(whole_ledger(&fleet.data).values().all(|record| record["reason"] != "owner"));
    for (folder, is_copy) in [(&original, false), (&copy, true)] {
        let status = status(folder);
        assert_eq!([&status["copy"], &status["shut_out"]], [is_copy; 2]);
    }
    assert!(run(&format!("linegauge-agent status --data {copy}")).contains("join again"));
    assert!(fleet.run("agents").contains("(cloned)"));
    assert!(fleet.run("audit").contains("refused a copy"));
    assert!(fleet.controller.log().contains("refused a copy"));
}

#[test]
fn a_folder_that_moves_to_another_gateway_and_back_is_no_copy() {
    let fleet = Fleet::start("127.0.0.1", |peer| fleet::plan(peer, "2s"));
    let [original, moved] = copied_folder(&fleet);
    for folder in [&moved, &original] {
        let _killed = start_agent(folder);
        wait_for_new(&fleet.results(), has_result);
        whole_ledger(&fleet.data);
        assert_eq!(status(folder)["copy"], false);
    }
    assert_eq!(json_lines(&fleet.run("agents --json"))[0]["cloned"], Value::Null);
}
