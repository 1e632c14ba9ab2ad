//! An operator's commands on a running fleet.

use super::*;

fn long_test(peer: &str) -> String {
    fleet::plan(peer, "2s").replace(
        "tasks: { ",
        "tasks: { long: { method: capacity, peer: here, rate: 1 Mbit/s, duration: 50s }, ",
    )
}

#[test]
fn a_suppression_stops_a_demanded_test_and_holds_the_rest_until_it_is_lifted() {
    let fleet = Fleet::start("127.0.0.1", long_test);
    let _agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    fleet.run("demand gw e2e long");
    // The scheduled slots wait for the line once the long test has it.
    let status = format!("linegauge-agent status --json --data {}", fleet.scratch.path("gateway"));
    eventually("the long test", || {
        (json_lines(&run(&status))[0]["day_bytes"].as_u64() > Some(6_000_000)).then_some(())
    });

    assert_eq!(
        fleet.run("suppression add works --tag load --stop-running"),
        "Suppression works bears on 1 agent."
    );
    let demanded = eventually("the stop", || {
        json_lines(&fleet.run("results --json --scheduled false")).pop().filter(is_reported)
    });
    assert_eq!(
        [&demanded["outcome"], &demanded["reason"], &demanded["trigger"]],
        ["failed", "suppressed", "on-demand"]
    );
    wait_for_new(&fleet.results(), |record| record["reason"] == "suppressed");
    fleet.run("suppression lift works");
    wait_for_new(&fleet.results(), has_result);
    assert!(fleet.run("audit").contains("lifted suppression works"));
}

#[test]
fn the_peers_key_changes_under_running_tests_and_none_fails() {
    let mut fleet = Fleet::start("127.0.0.81", |peer| fleet::plan(peer, "2s"));
    let _agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    fleet.run("keys rotate --grace 20s");
    for _ in 0..2 {
        wait_for_new(&fleet.results(), has_result);
    }
    // A rotation moves on once a minute, and at each start.
    fleet.controller.interrupt();
    fleet.controller = serve(&fleet.data, &fleet.address);
    let keys = eventually("the old key to retire", || {
        Some(json_lines(&fleet.run("keys --json"))).filter(|keys| keys.len() == 1)
    });
    assert_eq!(keys[0]["id"], 1);
    for _ in 0..2 {
        wait_for_new(&fleet.results(), has_result);
    }
    assert!(
        whole_ledger(&fleet.data)
            .values()
            .all(|record| record["reason"] != "peer-refused"
                && record["reason"] != "peer-unreachable")
    );
}

#[test]
fn a_plan_is_compared_rolled_out_and_rolled_back() {
    let fleet = Fleet::start("127.0.0.1", |_| fleet::plan("peer.invalid", "1h"));
    assert!(
        fails_with(2, &format!("linegauge plan rollback e2e --data {}", fleet.data))
            .contains("no other text")
    );
    let file =
        fleet.scratch.write("new.yaml", fleet::plan("peer.invalid", "2h").replace('\n', "\r\n"));
    let changed = |diff: String| {
        diff.lines()
            .filter(|line| line.contains("every"))
            .map(|line| line[..1].to_owned())
            .collect::<String>()
            + &diff.matches("\n-").count().to_string()
    };
    assert_eq!(changed(fleet.run(&format!("plan diff {file}"))), "-+1");
    fleet.run(&format!("plan apply {file} --rollout 10%"));
    fleet.run("plan rollout e2e 50%");
    assert_eq!(changed(fleet.run("plan diff e2e")), "-+1");
    assert!(fleet.run("plan rollback e2e").starts_with("Revision 4 "));
    assert_eq!(
        fleet.run("plan diff e2e --from 1"),
        "e2e revision 4 is the same as e2e revision 1."
    );
    let shares: Vec<_> = json_lines(&fleet.run("plan list --json"))
        .iter()
        .map(|each| each["rollout"].to_string())
        .collect();
    assert_eq!(shares, ["null", "\"10%\"", "\"50%\"", "null"]);
    assert!(
        fails_with(2, &format!("linegauge plan rollback e2e --data {}", fleet.data))
            .contains("--to")
    );
    let twice =
        format!("linegauge suppression add s --label a=1 --label a=2 --data {}", fleet.data);
    assert!(fails_with(2, &twice).contains("twice"));
}

#[test]
fn no_token_shows_in_a_process_listing_or_a_log() {
    let fleet = Fleet::start("127.0.0.1", |peer| fleet::plan(peer, "2s"));
    let start = fleet.agent_command();
    let agent = Service::spawn(command(&start), |command| {
        command.env("LINEGAUGE_LOG", "trace").spawn().unwrap()
    });
    wait_for_new(&fleet.results(), has_result);
    let token: linegauge_schemas::Token = start.rsplit(' ').next().unwrap().parse().unwrap();
    for service in [&agent, &fleet.peer, &fleet.controller] {
        let shown = service.command_line() + &service.log();
        assert!(
            shown.contains("linegauge")
                && !shown.contains("lg1.")
                && !shown.contains(&token.secret.to_string()),
            "{shown}"
        );
    }
    let file = fleet.scratch.write("token", fleet.run("token create --role read-only") + "\r\n");
    assert!(run(&format!("linegauge agents --token @{file}")).contains("gw"));
}

#[test]
fn an_agent_is_exported_and_then_erased() {
    let fleet = Fleet::start("127.0.0.1", |peer| fleet::plan(peer, "2s"));
    let _agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    let export = json_lines(&fleet.run("agents export gw"));
    assert!(export[0]["label_history"].is_array() && export[1..].iter().any(has_result));
    assert!(
        fails_with(2, &format!("linegauge agents erase gw --data {}", fleet.data))
            .contains("--yes")
    );
    fleet.run("agents erase gw --yes");
    let local = format!("linegauge-agent results --json --data {}", fleet.scratch.path("gateway"));
    wait_for_new(&local, |record| record["reason"] == "no-controller");
    assert_eq!(fleet.run("results"), "No slots.");
}
