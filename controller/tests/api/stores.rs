//! Stores that do not belong together, or take no writes.

use linegauge_controller::accept_loss;

use super::*;

fn urls(storage: &Storage) -> [String; 2] {
    let Storage::Cluster { registry, records } = storage.clone() else { unreachable!() };
    [registry, records]
}

fn new_cluster() -> Storage {
    backend().storage(Path::new(""))
}

fn psql(url: &str, statement: &str) -> String {
    let mut psql = std::process::Command::new("psql");
    let output = psql.args(["-XAtqc", statement, url]);
    let output = output.output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

async fn refusal(registry: &str, records: &str) -> String {
    let storage = Storage::Cluster { registry: registry.into(), records: records.into() };
    format!("{:#}", Server::start(Options::new(storage)).await.err().unwrap())
}

async fn readiness(fixture: &Fixture) -> String {
    exchange(fixture.server.metrics_address(), "GET /readyz HTTP/1.0\r\n\r\n").await
}

pub(crate) async fn each_redelivery_changes_the_instructions_and_is_audited() {
    let fixture = start().await;
    let member = fixture.join("a", "no").await;
    let mut told = vec![member.instructions().await.0.restored];
    for _ in 0..2 {
        let requested = Some(fixture.operator.redeliver().await.unwrap().requested);
        assert!(member.instructions().await.0.restored == requested && !told.contains(&requested));
        told.push(requested);
    }
    let reader = Client::new(fixture.token(Role::ReadOnly, "no").await).unwrap();
    assert_eq!(status(reader.redeliver().await), 403);
    let audit = fixture.operator.audit().await.unwrap();
    assert_eq!(audit.iter().filter(|each| each.action.contains("records again")).count(), 2);
    assert_eq!(accept_loss(&fixture.storage).await.unwrap(), None);
}

pub(crate) async fn a_cluster_with_a_new_or_foreign_half_is_refused_until_the_loss_is_accepted() {
    let (fixture, other) = tokio::join!(start(), start());
    let member = fixture.join("a", "no").await;
    let [registry, records] = urls(&fixture.storage);
    let [_, foreign] = urls(&other.storage);
    let [new_registry, new_records] = urls(&new_cluster());
    let (no_records, no_registry, strangers) = tokio::join!(
        refusal(&registry, &new_records),
        refusal(&new_registry, &records),
        refusal(&registry, &foreign),
    );
    assert!(no_records.contains("ClickHouse is missing") && no_records.contains("redeliver"));
    assert!(no_registry.contains("PostgreSQL is missing"), "{no_registry}");
    assert!(strangers.contains("another installation"), "{strangers}");
    assert_eq!(psql(&new_registry, "SELECT count(*) FROM pg_stat_user_tables"), "0");
    let database = new_records.split(['/', '?']).nth(3).unwrap();
    let tables = format!("SELECT count() + 1 FROM system.tables WHERE database = '{database}'");
    assert!(matches!(fixture.query(&tables).as_str(), "" | "1"));

    let storage = Storage::Cluster { registry, records: new_records };
    let accepted = accept_loss(&storage).await.unwrap().unwrap();
    let new = Fixture::on(tempfile::tempdir().unwrap(), storage, |_| {}).await;
    assert_eq!(member.at(&new).instructions().await.0.restored, Some(accepted.requested));
    // The first controller still has the old records.
    eventually(async || readiness(&fixture).await.contains("another installation").then_some(()))
        .await;
}

pub(crate) async fn several_controllers_start_at_once_on_a_new_cluster() {
    let storage = new_cluster();
    let start = async || Server::start(Options::new(storage.clone())).await.unwrap();
    for server in <[_; 3]>::from(tokio::join!(start(), start(), start())) {
        let answer = exchange(server.metrics_address(), "GET /readyz HTTP/1.0\r\n\r\n").await;
        assert!(answer.ends_with("\nready\n"), "{answer}");
    }
}

pub(crate) async fn a_cluster_that_takes_no_writes_is_not_ready_but_serves_reads() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    member.push(&member.first_records(3).await).await;
    let [registry, records] = urls(&fixture.storage);

    let storage =
        Storage::Cluster { registry: registry.clone(), records: format!("{records}&readonly=2") };
    let second = Fixture::on(tempfile::tempdir().unwrap(), storage, |_| {}).await;
    let is_told = async |fixture, text| readiness(fixture).await.contains(text).then_some(());
    eventually(async || is_told(&second, "the records cannot be written").await).await;
    assert_eq!(second.ledger(missed()).await.len(), 3);

    let raise = "AS 'BEGIN RAISE disk_full; END' LANGUAGE plpgsql";
    psql(&registry, &format!("CREATE FUNCTION fail() RETURNS trigger {raise}"));
    psql(&registry, "CREATE TRIGGER fail BEFORE INSERT ON settings EXECUTE FUNCTION fail()");
    let third = fixture.beside().await;
    eventually(async || is_told(&third, "the registry cannot be written").await).await;
    assert_eq!(third.ledger(missed()).await.len(), 3);
    assert!(!third.metrics().await.contains("failures_total{store=\"registry\"} 0"));
    psql(&registry, "DROP TRIGGER fail ON settings");
    eventually(async || is_told(&third, "\nready\n").await).await;
}
