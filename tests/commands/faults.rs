//! The real programs, killed and damaged.

use std::time::Duration;

use super::*;

/// Twenty slots a second that are written at once, and a test that takes most of each second.
fn busy_plan(peer: &str) -> String {
    let quick: String = (0..11)
        .map(|number| format!("  s{number}: {{ every: 1s, spread: 900ms, run: down }}\n"))
        .collect();
    format!(
        "version: 1\nname: busy\npeers: {{ here: \"{peer}\" }}\nbudget: {{ daily: 1 GB }}\n\
         tasks: {{ ping: {{ method: latency, peer: here, duration: 1s, timeout: 100ms }}, down: {{ method: capacity, peer: here }} }}\n\
         schedules:\n  probes: {{ every: 2s, spread: 0, run: ping }}\n{quick}"
    )
}

#[test]
fn no_record_is_lost_or_changed_by_200_kills() {
    let mut fleet = Fleet::start("127.0.0.78", busy_plan);
    let start = format!(
        "{} --config {}",
        fleet.agent_command(),
        fleet.scratch.write("config.yaml", "methods: latency")
    );
    let mut agent = Service::start(&start);
    wait_for_new(&fleet.results(), is_reported);
    let reported = |fleet: &Fleet| {
        json_lines(&run(&fleet.results())).into_iter().filter(is_reported).collect::<Vec<_>>()
    };
    let mut seen = vec![reported(&fleet)];
    for kill in 1..=200 {
        std::thread::sleep(Duration::from_millis(fastrand::u64(0..300)));
        assert!(!agent.has_ended() && !fleet.controller.has_ended());
        if kill % 2 == 0 {
            drop(agent);
            agent = Service::start(&start);
        } else {
            drop(fleet.controller);
            fleet.controller = serve(&fleet.data, &fleet.address);
        }
        if kill % 10 == 1 {
            // Records are delivered between the kills for certain, however slow the machine.
            let before = seen[seen.len() - 1].len();
            seen.push(eventually("a delivery", || {
                Some(reported(&fleet)).filter(|now| now.len() > before + 5)
            }));
        }
    }

    let ledger = whole_ledger(&fleet.data);
    assert!(seen.iter().flatten().all(|record| ledger[&record["id"].to_string()] == *record));
    agent.interrupt();
    let local = json_lines(&run(&format!(
        "linegauge-agent results --json --data {}",
        fleet.scratch.path("gateway")
    )));
    // A kill can take the gateway's copy of a latency result that the controller has.
    let is_kept = |record: &&serde_json::Value| {
        ledger
            .get(&record["id"].to_string())
            .is_some_and(|stored| stored == *record || record["task"] == "ping")
    };
    assert_eq!(local.iter().filter(is_kept).count(), ledger.len());
    assert!(local.iter().any(|record| record["reason"] == "interrupted"));
}

#[test]
fn an_agent_whose_store_is_destroyed_stays_itself_and_accounts_for_what_it_lost() {
    let mut fleet = Fleet::start("127.0.0.79", |peer| fleet::plan(peer, "2s"));
    let (agent, gateway) = (Service::start(&fleet.agent_command()), fleet.scratch.path("gateway"));
    wait_for_new(&fleet.results(), has_result);
    drop(fleet.controller);
    let local = format!("linegauge-agent results --json --data {gateway}");
    let lost = wait_for_new(&local, has_result);
    // A slot that is still open at the restart would be run again.
    wait_for_new(&local, has_result);
    agent.interrupt();
    std::fs::write(format!("{gateway}/agent.db"), [0xa5; 50_000]).unwrap();

    fleet.controller = serve(&fleet.data, &fleet.address);
    let _agent = Service::start(&format!("linegauge-agent run --data {gateway}"));
    wait_for_new(&fleet.results(), has_result);
    let ledger = whole_ledger(&fleet.data);
    assert!(ledger.values().any(|record| slot(record) == lost && record["reason"] == "store-lost"));
    assert!(ledger.values().any(|record| slot(record) < lost && has_result(record)));
    assert_eq!(json_lines(&fleet.run("agents --json")).len(), 1);
}

#[test]
fn what_came_after_a_backup_is_sent_again_once_it_is_restored() {
    let mut fleet = Fleet::start("127.0.0.80", |peer| fleet::plan(peer, "2s"));
    let _agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    let backup = fleet.scratch.path("backup");
    fleet.run(&format!("backup {backup}"));
    wait_for_new(&fleet.results(), has_result);
    let before = whole_ledger(&fleet.data);
    drop(fleet.controller);

    assert!(
        fails_with(2, &format!("linegauge restore {backup} --data {}", fleet.data))
            .contains("not empty")
    );
    fleet.data = fleet.scratch.path("restored");
    run(&format!("linegauge restore {backup} --data {}", fleet.data));
    fleet.controller = serve(&fleet.data, &fleet.address);
    let after = whole_ledger(&fleet.data);
    assert!(before.iter().all(|(id, record)| after[id] == *record));
}
