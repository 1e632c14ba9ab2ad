//! ClickHouse's tables: their formats, and what holds before an insert is acknowledged.

use linegauge_controller::simulation::Simulated;

use super::*;

fn database(fixture: &Fixture) -> String {
    fixture.table().replace(".records_1", "")
}

async fn refusal(storage: &Storage) -> String {
    format!("{:#}", Simulated::open(storage).await.err().unwrap())
}

fn later_format(database: &str) -> String {
    format!(
        "INSERT INTO {database}.notes SELECT name, revision + 1, '99' FROM {database}.notes WHERE name = 'format'"
    )
}

async fn deliver(fixture: &Fixture) -> Vec<Record> {
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(5).await;
    member.push(&records).await;
    records
}

pub(crate) async fn a_migration_runs_once_and_a_later_format_is_refused() {
    let fixture = start().await.restart().await;
    let database = database(&fixture);
    let formats = format!("SELECT value FROM {database}.notes WHERE name = 'format'");
    assert_eq!(fixture.query(&formats), "2");
    fixture.query(&later_format(&database));
    assert!(refusal(&fixture.storage).await.contains("format version 99, from a later release"));
}

pub(crate) async fn a_replica_that_lags_does_not_hide_a_note() {
    let fixture = start().await;
    let database = database(&fixture);
    let cluster = cluster();
    cluster.query(3, &format!("SYSTEM SYNC REPLICA {database}.notes")).unwrap();
    cluster.query(0, &format!("SYSTEM STOP FETCHES {database}.notes")).unwrap();
    cluster.query(3, &later_format(&database)).unwrap();
    assert!(refusal(&fixture.storage).await.contains("format version 99"));
    assert_eq!(
        fixture.query(&format!("SELECT count() FROM {database}.notes WHERE value = '99'")),
        "0"
    );
}

pub(crate) async fn a_silent_first_server_is_passed_over() {
    let fixture = start().await;
    let Storage::Cluster { registry, records } = fixture.storage.clone() else { unreachable!() };
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let records = records.replace("://", &format!("://{},", silent.local_addr().unwrap()));
    let storage = Storage::Cluster { registry, records };
    let opening =
        tokio::time::timeout(std::time::Duration::from_secs(45), Simulated::open(&storage));
    opening.await.unwrap().unwrap();
}

/// It has a cluster of its own, to kill a server of.
pub(crate) async fn with_a_replica_down_controllers_start_and_migrate_but_no_quorum_is_met() {
    let mut cluster = Cluster::start().unwrap();
    let [registry, records] = cluster.new_databases().unwrap();
    let records = records + "&insert_quorum=2&insert_quorum_timeout=2000";
    let storage = Storage::Cluster { registry, records };
    let fixture = Fixture::on(tempfile::tempdir().unwrap(), storage, |_| {}).await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(10).await;
    let batch =
        |records: &[Record]| Batch { records: records.iter().map(|one| json!(one)).collect() };
    let count = format!("SELECT uniqExact(id) FROM {}_shard", fixture.table());
    let held = |cluster: &Cluster, server| cluster.query(server, &count).unwrap();
    eventually(async || member.client.push(&batch(&records[..5])).await.ok()).await;
    let first = if held(&cluster, 0) == "5" { 0 } else { 2 };
    assert_eq!([held(&cluster, first), held(&cluster, first + 1)], ["5", "5"]);

    // The rows show on one replica while the other is alive but does not fetch them.
    let rest = batch(&records[5..]);
    cluster.query(first + 1, &format!("SYSTEM STOP FETCHES {}_shard", fixture.table())).unwrap();
    assert_eq!(status(member.client.push(&rest).await), 503);
    assert_eq!(held(&cluster, first), "10");
    cluster.clickhouse[first + 1].kill();
    assert_eq!(status(member.client.push(&rest).await), 503);

    Simulated::open(&fixture.storage).await.unwrap();
    let [registry, records_url] = cluster.new_databases().unwrap();
    let new = Storage::Cluster { registry, records: records_url };
    let new = Fixture::on(tempfile::tempdir().unwrap(), new, |_| {}).await;
    assert_eq!(deliver(&new).await, new.ledger(missed()).await);

    cluster.clickhouse[first + 1].revive().unwrap();
    eventually(async || member.client.push(&rest).await.ok()).await;
    assert_eq!(held(&cluster, first + 1), "10");
    assert_eq!(fixture.ledger(missed()).await, records);
    let format = format!("SELECT value FROM {}.notes WHERE name = 'format'", database(&new));
    eventually(async || cluster.query(first + 1, &format).ok().filter(|found| found == "2")).await;
}

pub(crate) async fn new_and_old_tables_sync_their_inserts_unless_the_operator_says_not() {
    let fixture = start().await;
    let engine = format!(
        "SELECT engine_full FROM system.tables WHERE database = '{}' AND name = 'records_1'",
        database(&fixture)
    );
    let syncs = "fsync_after_insert = 1, fsync_part_directory = 1";
    assert!(fixture.query(&engine).contains(syncs));

    fixture.query("ALTER TABLE TABLE_NAME RESET SETTING fsync_after_insert, fsync_part_directory");
    assert!(!fixture.query(&engine).contains("fsync_after_insert"));
    let fixture = fixture.restart().await;
    assert!(fixture.query(&engine).contains(syncs));

    fixture.query("ALTER TABLE TABLE_NAME MODIFY SETTING fsync_after_insert = 0");
    assert!(fixture.restart().await.query(&engine).contains("fsync_after_insert = 0"));
}

/// The engine's profile has asynchronous inserts that are not waited for.
pub(crate) async fn no_insert_is_asynchronous_whatever_the_profile_says() {
    let fixture = start().await;
    deliver(&fixture).await;
    assert_eq!(
        fixture.query("SELECT getSetting('async_insert'), getSetting('wait_for_async_insert')"),
        "true\tfalse"
    );
    let settings = format!(
        "SELECT DISTINCT is_async, waits FROM default.inserts WHERE target = '`{}`.records_1'",
        database(&fixture)
    );
    assert_eq!(fixture.query(&settings), "false\ttrue");
}
