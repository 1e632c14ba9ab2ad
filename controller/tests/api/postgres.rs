//! The registry on PostgreSQL as it is run in earnest: with standbys, TLS and a pooler.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use linegauge_controller::simulation::Simulated;
use linegauge_lab::cluster::{PostgresPair, psql};
use tokio::net::{TcpListener, TcpStream};

use super::*;

async fn start_on(registry: String) -> Fixture {
    let [_, records] = cluster().new_databases().unwrap();
    Fixture::on(tempfile::tempdir().unwrap(), Storage::Cluster { registry, records }, |_| {}).await
}

/// The host and port of a URL that has one.
fn address(url: &str) -> &str {
    url.split(['@', '/']).nth(3).unwrap()
}

/// A way to a server that can fall silent, while its connections stay open and new ones are taken.
struct Relay {
    address: String,
    is_silent: Arc<AtomicBool>,
}

impl Relay {
    async fn to(server: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let is_silent = Arc::new(AtomicBool::new(false));
        let server = server.to_owned();
        let flag = is_silent.clone();
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                tokio::spawn(Self::carry(near, server.clone(), flag.clone()));
            }
        });
        Self { address, is_silent }
    }

    async fn carry(mut near: TcpStream, server: String, is_silent: Arc<AtomicBool>) {
        let mut far = TcpStream::connect(server).await.unwrap();
        let mut copy = Box::pin(tokio::io::copy_bidirectional(&mut near, &mut far));
        let carrying = std::future::poll_fn(|context| match is_silent.load(Relaxed) {
            true => std::task::Poll::Ready(()),
            false => copy.as_mut().poll(context).map(drop),
        });
        carrying.await;
        drop(copy);
        drop(far);
        if is_silent.load(Relaxed) {
            std::future::pending::<()>().await;
        }
    }
}

/// A URL with a relay as its first host.
async fn relayed(url: &str) -> (Relay, String) {
    let relay = Relay::to(address(url)).await;
    let url = url.replace('@', &format!("@{},", relay.address));
    (relay, url)
}

pub(crate) async fn a_silent_first_host_is_passed_over_at_the_start() {
    let [registry, records] = cluster().new_databases().unwrap();
    Simulated::open(&Storage::Cluster { registry: registry.clone(), records: records.clone() })
        .await
        .unwrap();
    let (relay, registry) = relayed(&registry).await;
    relay.is_silent.store(true, Relaxed);
    let began = Instant::now();
    Simulated::open(&Storage::Cluster { registry, records }).await.unwrap();
    assert!(began.elapsed() < Duration::from_secs(10), "{:?}", began.elapsed());
}

pub(crate) async fn a_host_that_falls_silent_is_left_with_the_statements_that_wait_for_it() {
    let (relay, registry) = relayed(&cluster().new_databases().unwrap()[0]).await;
    let fixture = start_on(registry).await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    relay.is_silent.store(true, Relaxed);
    let next = PLAN.replace("1s", "2s");
    let applied = eventually(async || fixture.operator.apply_plan(&next).await.ok()).await;
    assert_eq!(applied.revision, 2);
}

pub(crate) async fn controllers_pass_over_a_standby_and_follow_its_promotion() {
    let pair = PostgresPair::start().unwrap();
    let [primary, standby] = pair.ports;
    let hosts = format!("127.0.0.1:{standby},127.0.0.1:{primary}");
    let fixture =
        start_on(format!("postgres://lab@{hosts}/postgres?target_session_attrs=read-write")).await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let revisions =
        |server| pair.query(server, "SELECT count(*) FROM revisions").unwrap_or_default();
    eventually(async || (revisions(1) == "1").then_some(())).await;

    // The old primary is fenced, but keeps its connections.
    pair.query(0, "ALTER SYSTEM SET default_transaction_read_only = on").unwrap();
    pair.query(0, "SELECT pg_reload_conf()").unwrap();
    let is_fenced = || pair.query(0, "SHOW transaction_read_only").unwrap() == "on";
    eventually(async || is_fenced().then_some(())).await;
    pair.query(1, "SELECT pg_promote()").unwrap();
    let next = PLAN.replace("1s", "2s");
    eventually(async || fixture.operator.apply_plan(&next).await.ok()).await;
    assert_eq!([revisions(0), revisions(1)], ["1", "2"]);
}

pub(crate) async fn each_sslmode_verifies_what_it_says() {
    let [registry, records] = cluster().new_databases().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let stranger = folder.path().join("stranger.pem");
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(&stranger, made.cert.pem()).unwrap();
    let stranger = stranger.to_str().unwrap();
    let own = cluster().certificate();
    let own = own.to_str().unwrap();

    for (host, mode, root, refusal) in [
        ("127.0.0.1", "verify-full", own, None),
        ("127.0.0.1", "verify-full", stranger, Some("invalid peer certificate")),
        ("127.0.0.1", "verify-full", "system", Some("invalid peer certificate")),
        ("other.invalid", "verify-full", own, Some("not valid for name")),
        ("other.invalid", "verify-ca", own, None),
        ("127.0.0.1", "verify-ca", stranger, Some("invalid peer certificate")),
        ("other.invalid", "require", own, None),
        ("127.0.0.1", "require", stranger, Some("invalid peer certificate")),
        ("127.0.0.1", "prefer", stranger, Some("invalid peer certificate")),
    ] {
        let registry = registry.replace("127.0.0.1", host)
            + &format!("?hostaddr=127.0.0.1&sslmode={mode}&sslrootcert={root}");
        let storage = Storage::Cluster { registry, records: records.clone() };
        let error = Simulated::open(&storage).await.err().map(|error| format!("{error:#}"));
        match (&error, refusal) {
            (None, None) => {}
            (Some(error), Some(refusal)) if error.contains(refusal) => {}
            _ => panic!("{host}, {mode}, {root}: {error:?}"),
        }
    }
}

pub(crate) async fn controllers_work_through_pgbouncer_in_transaction_mode() {
    let pooler = PgBouncer::start(&cluster()).unwrap();
    let [registry, _] = cluster().new_databases().unwrap();
    let first =
        start_on(registry.replace(address(&registry), &format!("127.0.0.1:{}", pooler.port))).await;
    let second = first.beside().await;
    first.operator.apply_plan(PLAN).await.unwrap();
    let deliver = async |name: &str| {
        let member = first.join(name, "no").await.at(&second);
        member.push(&member.first_records(5).await).await.stored
    };
    assert_eq!(futures_util::future::join_all(["a", "b", "c", "d"].map(deliver)).await, [5; 4]);
    assert_eq!(first.ledger(missed()).await.len(), 20);
}

/// As when a standby that lacks the last commit is promoted.
pub(crate) async fn a_lost_commit_takes_its_revision_from_running_controllers() {
    let fixture = start().await;
    let sql = |statement: &str| match &fixture.storage {
        Storage::Cluster { registry, .. } => drop(psql(registry, statement).unwrap()),
        _ => rusqlite::Connection::open(fixture.folder.path().join("registry.db"))
            .and_then(|database| database.execute_batch(statement))
            .unwrap(),
    };
    let member = fixture.join("a", "no").await;
    let told = async || {
        let assignments = member.instructions().await.0.assignments;
        assignments.into_iter().map(|assignment| assignment.yaml).collect::<Vec<_>>()
    };
    let [lost, next] = ["2s", "3s"].map(|every| PLAN.replace("1s", every));
    fixture.operator.apply_plan(PLAN).await.unwrap();
    sql("CREATE TABLE earlier AS SELECT value FROM settings WHERE name = 'edition'");
    fixture.operator.apply_plan(&lost).await.unwrap();
    assert_eq!(told().await, [PLAN, &lost]);

    sql("BEGIN; DELETE FROM revisions WHERE revision = 2;
        UPDATE settings SET value = (SELECT value FROM earlier) WHERE name = 'edition'; COMMIT");
    assert_eq!(told().await, [PLAN]);
    assert_eq!(fixture.operator.apply_plan(&next).await.unwrap().revision, 2);
    assert_eq!(told().await, [PLAN, &next]);
}
