//! What must hold of any store, and of controllers that share one.

use std::time::Duration;

use linegauge_controller::migrate;
use linegauge_controller::simulation::Simulated;
use linegauge_lab::panel::Panel;
use linegauge_report::{Counts, Report};

use super::*;

const PANEL: Panel = Panel { lines: 6, seed: 1, skips_follow_slowness: false };
const PANEL_END: Timestamp = Timestamp::constant(1_775_000_000, 0);

async fn give_history(fixture: &Fixture, end: Timestamp) {
    PANEL.run(&Simulated::open(&fixture.storage).await.unwrap(), end).await.unwrap();
}

async fn report(fixture: &Fixture, by: &str) -> Report {
    let selection = Selection {
        from: "2020-01-01".parse().ok(),
        to: "2100-01-01".parse().ok(),
        ..Selection::default()
    };
    let file = fixture
        .operator
        .report(&selection, &ReportQuery { by: vec![name(by)], ..ReportQuery::default() })
        .await;
    let mut report: Report = serde_json::from_slice(&file.unwrap()).unwrap();
    // It ends at the second in which it was made, which two reports need not share.
    report.terms.selection.to = None;
    report
}

pub(crate) async fn the_same_records_give_the_same_ledger_and_reports_as_in_sqlite() {
    let (fixture, reference) =
        (start().await, start_in(tempfile::tempdir().unwrap(), |_| {}).await);
    for each in [&fixture, &reference] {
        give_history(each, PANEL_END).await;
    }
    let (ledger, mut listed, mut reported) =
        (fixture.ledger(LedgerQuery::default()).await, Counts::default(), Counts::default());
    assert!(ledger == reference.ledger(LedgerQuery::default()).await);
    for by in ["isp", "day"] {
        assert!(report(&fixture, by).await == report(&reference, by).await);
    }
    // A listing and a report find the slots that are owed in different ways.
    ledger.iter().for_each(|record| listed.add(record.outcome));
    report(&fixture, "all")
        .await
        .sections
        .iter()
        .for_each(|section| reported += section.coverage.slots);
    assert!(listed == reported && listed.unreported > 100, "{listed} against {reported}");
}

pub(crate) async fn a_ledger_of_several_pages_is_listed_whole_and_in_order() {
    let fixture = start().await;
    let plan = PLAN.replace(
        "run: down }",
        "run: down }, t: { every: 1s, run: down }, u: { every: 1s, run: down }",
    );
    fixture.operator.apply_plan(&plan).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(4500).await;
    for batch in records.chunks(MAX_BATCH_RECORDS).rev() {
        member.push(batch).await;
    }
    assert!(fixture.ledger(missed()).await == records);
}

pub(crate) async fn retention_takes_old_records_out_of_the_store() {
    let fixture = start().await;
    give_history(&fixture, PANEL_END).await;
    let store = Simulated::open(&fixture.storage).await.unwrap();
    assert!(store.count_records().await.unwrap().iter().all(|(_, [records, _])| *records > 400));
    let fixture =
        fixture.restart_with(|options| options.retention = Some(Duration::from_hours(24))).await;
    eventually(async || (fixture.stored_rows() == 0).then_some(())).await;
    assert_eq!(fixture.ledger(LedgerQuery::default()).await, []);
}

pub(crate) async fn the_console_finds_agents_by_name_label_and_silence() {
    let fixture = start_with(|options| options.console_listen = Some(options.listen)).await;
    give_history(&fixture, Timestamp::now()).await;
    let (console, token) = (
        fixture.server.console_url().trim_start_matches("http://").parse().unwrap(),
        fixture.token(Role::ReadOnly, "no").await,
    );
    let form = format!("token={}", token.secret);
    let answer = exchange(
        console,
        &format!("POST /login HTTP/1.0\r\nContent-Length: {}\r\n\r\n{form}", form.len()),
    )
    .await;
    let cookie = answer.split("set-cookie: ").nth(1).unwrap().split(';').next().unwrap();
    for (query, expected) in [
        ("q=LATED-00", 6),
        ("q=Region%3Dsouth", 3),
        ("silent=true", 1),
        ("q=%27%25", 0),
        ("after=simulated-004", 2),
    ] {
        let page =
            exchange(console, &format!("GET /agents?{query} HTTP/1.0\r\nCookie: {cookie}\r\n\r\n"))
                .await;
        assert!(
            page.contains("200 OK") && page.matches("href=\"/agents/").count() == expected,
            "{query}: {page}"
        );
    }
}

pub(crate) async fn a_controller_that_stops_says_so_first_and_finishes_its_uploads() {
    let fixture = start_with(|options| {
        (options.drain, options.limits.max_requests) =
            (Duration::from_secs(2), 10_000.try_into().unwrap())
    })
    .await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (member, address) = (fixture.join("a", "no").await, fixture.server.metrics_address());
    let (records, state) = (member.first_records(10_000).await, async |route| {
        exchange(address, &format!("GET /{route} HTTP/1.0\r\n\r\n")).await
    });
    assert!(state("readyz").await.ends_with("\nready\n"));

    let upload = async {
        assert!(
            state("readyz").await.ends_with("stopping\n")
                && state("healthz").await.ends_with("alive\n")
        );
        let mut acknowledged = 0;
        for record in &records {
            let Ok(receipt) = member.client.push(&Batch { records: vec![json!(record)] }).await
            else {
                break;
            };
            acknowledged += receipt.stored;
        }
        acknowledged
    };
    let (stopped, acknowledged) = tokio::join!(biased; fixture.server.stop(), upload);
    let mut stored = fixture.operator.ledger(&missed()).await.unwrap();
    let mut count = 0;
    while let Some(records) = stored.next_records().await.unwrap() {
        count += records.len();
    }
    assert!(
        stopped.is_ok() && acknowledged > 0 && count == acknowledged,
        "{count} stored, {acknowledged} acknowledged"
    );
}

pub(crate) async fn a_batch_sent_to_two_controllers_counts_once_and_their_metrics_add_up() {
    let first = start().await;
    let second = first.beside().await;
    second.operator.apply_plan(PLAN).await.unwrap();
    let member = first.join("a", "no").await;
    let (records, elsewhere) = (member.first_records(6).await, member.at(&second));
    assert_eq!(
        (member.push(&records[..2]).await.stored, elsewhere.push(&records[..4]).await.stored),
        (2, 2)
    );
    let total = async |series: &str| {
        let pages = first.metrics().await + &second.metrics().await;
        pages
            .lines()
            .filter(|line| line.starts_with(series))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<u32>().unwrap())
            .sum::<u32>()
    };
    assert_eq!(total("linegauge_slots_total").await, 4);
    eventually(async || (total("linegauge_agents{").await > 0).then_some(())).await;
    assert_eq!(total("linegauge_agents{").await, 1);

    // A race can leave a second row for an id. Readers still get the first alone.
    tokio::join!(member.push(&records), elsewhere.push(&records));
    first.query("INSERT INTO TABLE_NAME SELECT agent, slot, id, precedence - 9000000, outcome, reason, method, 'x', 'x' FROM TABLE_NAME");
    assert_eq!(second.ledger(missed()).await, records);
    wait_until_past(records[5].slot).await;
    assert_eq!(report(&second, "all").await.sections[0].coverage.slots.missed, 6);

    first.server.stop().await.unwrap();
    eventually(async || {
        second.metrics().await.contains("linegauge_coverage_timestamp").then_some(())
    })
    .await;
}

pub(crate) async fn a_folder_moves_to_a_cluster_whole_and_its_agents_go_on() {
    let old = start_in(tempfile::tempdir().unwrap(), |_| {}).await;
    give_history(&old, PANEL_END).await;
    old.operator.apply_plan(&PLAN.replace("1s", "24h")).await.unwrap();
    let member = old.join("a", "no").await;
    let (records, ledger, before) = (
        member.first_records(1).await,
        old.ledger(LedgerQuery::default()).await,
        report(&old, "isp").await,
    );
    let instructions = member.instructions().await;
    let cluster = backend().storage(old.folder.path());
    assert!(
        migrate(old.folder.path(), &cluster)
            .await
            .unwrap_err()
            .to_string()
            .contains("stop it first")
    );
    old.server.stop().await.unwrap();

    let counts = migrate(old.folder.path(), &cluster).await.unwrap();
    let arrived = ledger.iter().filter(|record| record.outcome != Outcome::Unreported).count();
    assert!(
        counts.contains(&("agents", 7)) && counts.contains(&("records", arrived as u64)),
        "{counts:?}"
    );
    assert!(
        migrate(old.folder.path(), &cluster).await.unwrap_err().to_string().contains("already")
    );

    let new = Fixture::on(old.folder, cluster, |_| {}).await;
    assert!(
        new.ledger(LedgerQuery::default()).await == ledger && report(&new, "isp").await == before
    );
    let member = member.at(&new);
    assert_eq!(
        (member.instructions().await, member.push(&records).await.stored),
        (instructions, 1)
    );
}

pub(crate) async fn each_agent_is_on_one_shard_and_on_both_its_replicas() {
    let (fixture, Backend::Cluster(cluster)) = (start().await, backend()) else { unreachable!() };
    give_history(&fixture, PANEL_END).await;
    let query = format!(
        "SELECT agent, count() FROM {}_shard GROUP BY agent ORDER BY agent",
        fixture.table()
    );
    let servers = || [0, 1, 2, 3].map(|server| cluster.query(server, &query).unwrap());
    let [first, _, second, _] = eventually(async || {
        Some(servers()).filter(|held| held[0] == held[1] && held[2] == held[3])
    })
    .await;
    assert!(
        !first.is_empty()
            && !second.is_empty()
            && first.lines().chain(second.lines()).count() == PANEL.lines
    );
}
