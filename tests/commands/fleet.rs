//! The main job, end to end.

use std::collections::BTreeSet;

use jiff::Timestamp;
use nix::sys::signal::Signal;
use serde_json::Value;

use super::*;

pub(super) fn plan(peer: &str, every: &str) -> String {
    format!(
        "version: 1\nname: e2e\npeers: {{ here: \"{peer}\" }}\n\
         tasks: {{ down: {{ method: capacity, peer: here, rate: 1 Mbit/s, duration: 1s }} }}\n\
         schedules: {{ often: {{ every: {every}, spread: 0, run: down }} }}\n"
    )
}

#[test]
fn every_slot_is_accounted_for_through_stops_of_controller_and_agent() {
    let scratch = Scratch::new();
    let (data, gateway) = (scratch.path("controller"), scratch.path("gateway"));
    // No other test uses this address, so the port is still free at the restart.
    let serve = |listen: &str| {
        Service::start(&format!(
            "linegauge serve --data {data} --listen {listen} --metrics-listen 127.0.0.1:0"
        ))
    };
    let controller = serve("127.0.0.77:0");
    let address = controller.logged("listening on ");
    let token = |role: &str| {
        run(&format!("linegauge token create --data {data} --role {role} --label country=no"))
    };
    let operator = format!("--url https://{address} --token {}", token("admin"));
    let (_peer, peer) = start_peer(&format!("--join {}", token("peer")));
    run(&format!(
        "linegauge plan apply {} {operator}",
        scratch.write("plan.yaml", plan(&peer, "2s"))
    ));

    let agent = Service::start(&format!(
        "linegauge-agent run --data {gateway} --join {} --name gw",
        token("agent")
    ));
    let (central, local) = (
        format!("linegauge results --json --data {data}"),
        format!("linegauge-agent results --json --data {gateway}"),
    );
    wait_for_new(&central, |record| {
        has_result(record) && record["result"]["flows"][0]["authenticated"] == true
    });
    assert!(
        fails_with(1, &format!("linegauge-agent run --data {gateway}"))
            .contains("another agent is running")
    );

    // With the controller dead, the agent goes on, even from a cold start.
    drop(controller);
    assert!(fails_with(1, &format!("linegauge agents {operator}")).contains("no answer"));
    drop(agent);
    let killed = Timestamp::now();
    eventually("slots to pass", || {
        (Timestamp::now().duration_since(killed).as_secs() >= 5).then_some(())
    });
    let agent = Service::start(&format!("linegauge-agent run --data {gateway}"));
    let offline = wait_for_new(&local, has_result);
    assert!(
        json_lines(&run(&central))
            .iter()
            .any(|record| slot(record) == offline && record["outcome"] == "unreported")
    );

    let controller = serve(&address);
    let metrics = controller.logged("metrics are at ");
    wait_for_new(&central, has_result);
    agent.interrupt();

    let reported: Vec<Value> = json_lines(&run(&format!("linegauge results --json {operator}")))
        .into_iter()
        .filter(|record| record["outcome"] != "unreported")
        .collect();
    assert_eq!(reported, json_lines(&run(&local))[..reported.len()]);
    assert!(
        reported
            .windows(2)
            .all(|pair| slot(&pair[1]).duration_since(slot(&pair[0])).as_secs() == 2),
        "{reported:?}"
    );
    assert!(
        reported
            .iter()
            .any(|record| record["outcome"] == "missed" && record["reason"] == "agent-down")
    );

    let page = fetch(&metrics).unwrap();
    let counted = page
        .lines()
        .filter(|line| line.starts_with("linegauge_slots_total{"))
        .map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap());
    assert_eq!(counted.sum::<usize>(), reported.len());
    assert_eq!(
        json_lines(&run(&format!("linegauge agents --json {operator}")))[0]["labels"]["country"],
        "no"
    );
    controller.interrupt();
}

#[test]
fn an_agent_runs_alone_and_a_bad_file_does_not_replace_its_plan() {
    let scratch = Scratch::new();
    let (_peer, peer) = start_peer("--open");
    let (gateway, file) = (scratch.path("gateway"), scratch.write("plan.yaml", plan(&peer, "2s")));
    let start = format!("linegauge-agent run --data {gateway} --plan {file}");
    let results = format!("linegauge-agent results --json --data {gateway}");
    let agent = Service::start(&start);
    agent.logged("running revision 1");
    wait_for_new(&results, has_result);

    scratch.write("plan.yaml", plan(&peer, "2"));
    agent.signal(Signal::SIGHUP);
    agent.logged("keeping the plan as it is");
    wait_for_new(&results, |record| has_result(record) && record["revision"] == 1);
    scratch.write("plan.yaml", plan(&peer, "3s"));
    agent.signal(Signal::SIGHUP);
    wait_for_new(&results, |record| has_result(record) && record["revision"] == 2);
    agent.interrupt();

    scratch.write("plan.yaml", plan(&peer, "2"));
    assert!(fails_with(2, &start).contains("plan.yaml:5: \"2\" has no unit"));
    assert_eq!(
        json_lines(&run(&format!("linegauge-agent status --json --data {gateway}")))[0]["plans"][0]
            ["revision"],
        2
    );
    let records = json_lines(&run(&results));
    assert_eq!(records.iter().map(slot).collect::<BTreeSet<_>>().len(), records.len());
}

#[test]
fn a_restarted_agent_follows_a_new_certificate_and_drops_a_deleted_schedule() {
    let scratch = Scratch::new();
    let (data, gateway) = (scratch.path("controller"), scratch.path("gateway"));
    let serve = |data: &str| {
        let controller = Service::start(&format!(
            "linegauge serve --data {data} --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0"
        ));
        controller.logged("listening on ");
        (
            controller,
            format!(
                "linegauge-agent run --data {gateway} --join {}",
                run(&format!("linegauge token create --data {data}"))
            ),
        )
    };
    let apply = |plan: String| {
        run(&format!("linegauge plan apply {} --data {data}", scratch.write("plan.yaml", plan)))
    };
    let (_peer, peer) = start_peer("--open");
    let (controller, join) = serve(&data);
    apply(plan(&peer, "2s"));
    let agent = Service::start(&join);
    agent.logged("plans in force: e2e");
    agent.interrupt();
    controller.interrupt();

    apply(plan(&peer, "2s").replace("often", "renamed"));
    let replaced = Timestamp::now();
    eventually("a slot to pass", || {
        (Timestamp::now().duration_since(replaced).as_secs() >= 2).then_some(())
    });
    let (_stranger, join_stranger) = serve(&scratch.path("other"));
    assert!(fails_with(2, &join_stranger).contains("has joined another controller"));

    std::fs::remove_file(format!("{data}/authority.crt")).unwrap();
    let (_controller, join) = serve(&data);
    let _agent = Service::start(&join);
    let results = format!("linegauge results --json --data {data}");
    wait_for_new(&results, has_result);
    assert!(
        json_lines(&run(&results))
            .iter()
            .all(|record| slot(record) < replaced || record["schedule"] == "renamed")
    );
}
