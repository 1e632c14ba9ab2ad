//! The real controllers on a cluster's real servers: over TLS, and with each part killed under load.

#[path = "../support/mod.rs"]
mod support;

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use libtest_mimic::Arguments;
use linegauge_client::Client;
use linegauge_controller::Storage;
use linegauge_controller::simulation::Simulated;
use linegauge_lab::cluster::{Cluster, psql};
use linegauge_lab::fleet::{Audit, Fleet, PLAN, Size};

use support::*;

/// Few enough at once that the load outlasts the faults.
const SIZE: Size = Size { agents: 360, records: 18_000, at_once: 4 };

fn main() -> ExitCode {
    let trials = trials![Cluster::is_possible() =>
        no_record_is_lost_or_doubled_when_each_part_is_killed,
        stores_are_reached_over_tls_only_if_their_certificates_are_trusted,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn no_record_is_lost_or_doubled_when_each_part_is_killed() {
    let (mut cluster, scratch, runtime) =
        (Cluster::start().unwrap(), Scratch::new(), tokio::runtime::Runtime::new().unwrap());
    let [registry, records] = cluster.new_databases().unwrap();
    let stores = format!(
        "--registry-url {} --records-url {records}",
        registry.replace("lab@", "lab:hunter2@")
    );
    let serve = |ip: &str| {
        Service::start(&format!(
            "linegauge serve {stores} --listen {ip}:8443 --metrics-listen {ip}:9464 --max-requests 1000"
        ))
    };
    let readiness = |expected: &str| {
        eventually(expected, || {
            fetch("http://127.0.8.2:9464/readyz").filter(|state| state.starts_with(expected))
        })
    };
    let [first, second] = ["127.0.8.1", "127.0.8.2"].map(serve);
    first.logged("listening on ");
    readiness("ready");

    run(&format!("linegauge plan apply {} {stores}", scratch.write("plan.yaml", PLAN)));
    let operator =
        Client::new(run(&format!("linegauge token create --role admin {stores}")).parse().unwrap())
            .unwrap();
    let urls = ["127.0.8.1", "127.0.8.2"].map(|ip| format!("https://{ip}:8443")).into();
    let began = SIZE.began();
    let fleet = Arc::new(runtime.block_on(Fleet::join(SIZE, began, &operator, urls)).unwrap());
    // Only then is its backlog owed.
    let backdate = format!(
        "UPDATE revisions SET applied = {0}; UPDATE labels SET since = {0};
        UPDATE settings SET value = 'backdated' WHERE name = 'edition'",
        began.as_microsecond()
    );
    psql(&registry, &backdate).unwrap();
    let load = fleet.clone();
    let delivery = runtime.spawn(async move { load.deliver().await });
    let goes_on = |when: &str| {
        let before = fleet.progress.acknowledged.load(Relaxed);
        eventually(when, || {
            (fleet.progress.acknowledged.load(Relaxed) > before + 1000).then_some(())
        });
    };

    goes_on("records");
    drop(first);
    goes_on("records with one controller");
    let _first = serve("127.0.8.1");

    // It is both the server that the controllers ask, and the replica that its shard writes to.
    cluster.clickhouse[0].kill();
    goes_on("records without a replica");
    cluster.clickhouse[0].revive().unwrap();
    goes_on("records with the replica back");

    let slowed = fleet.progress.slowed.load(Relaxed);
    cluster.postgres.kill();
    readiness("a store does not answer");
    eventually("agents to be asked to wait", || {
        (fleet.progress.slowed.load(Relaxed) > slowed).then_some(())
    });
    assert!(fetch("http://127.0.8.2:9464/metrics").unwrap().contains("linegauge_slots_total"));
    cluster.postgres.revive().unwrap();
    readiness("ready");
    goes_on("records with PostgreSQL back");

    runtime.block_on(delivery).unwrap().unwrap();
    assert!(fleet.progress.unanswered.load(Relaxed) > 0);
    let store = runtime.block_on(Simulated::open(&Storage::Cluster { registry, records })).unwrap();
    let whole = Audit { lost: 0, duplicated: 0 };
    eventually("the replicas to agree", || {
        (runtime.block_on(fleet.audit(&store)).unwrap() == whole).then_some(())
    });
    assert!(!(second.command_line() + &second.log()).contains("hunter2"));
    second.interrupt();
}

fn stores_are_reached_over_tls_only_if_their_certificates_are_trusted() {
    let cluster = Cluster::start().unwrap();
    let [registry, records] = cluster.new_databases_over_tls().unwrap();
    let [plain_registry, plain_records] = cluster.new_databases().unwrap();
    let list = |registry: &str, records: &str| {
        command(&format!("linegauge results --registry-url {registry} --records-url {records}"))
    };
    stdout(list(&registry, &records).env("SSL_CERT_FILE", cluster.certificate()).output().unwrap());

    for (mut untrusting, store) in [
        (list(&registry, &plain_records), "PostgreSQL"),
        (list(&plain_registry, &records), "ClickHouse"),
    ] {
        let output = untrusting.output().unwrap();
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && complaint.contains(store), "{complaint}");
        assert!(complaint.contains("certificate"), "{complaint}");
    }
}
