//! Dumps of a released cluster's PostgreSQL and ClickHouse, opened by today's commands.

use linegauge_lab::cluster::Cluster;

use crate::http::curl;
use crate::release::Release;
use crate::support::{eventually, run, stdout};
use crate::{compare, controller};

const REPLICAS: usize = 2;

pub(crate) fn restored_dumps_read_as_they_did(release: &Release) {
    let cluster = Cluster::start().unwrap();
    let [registry, records] = cluster.new_databases().unwrap();
    let dump = release.path("cluster/postgresql.sql");
    run(&format!("psql --no-psqlrc --set ON_ERROR_STOP=1 --file {} {registry}", dump.display()));
    restore_clickhouse(release, &cluster, &records);

    let stores = format!("--registry-url {registry} --records-url {records}");
    compare::assert_none(&controller::differences(release, &stores));
}

/// The URL is like `http://first,second/database?cluster=name`.
fn restore_clickhouse(release: &Release, cluster: &Cluster, url: &str) {
    let (hosts, path) = url.rsplit_once('/').unwrap();
    let (first_server, _) = hosts.split_once(',').unwrap();
    let (database, _) = path.split_once('?').unwrap();
    let servers = 0..cluster.clickhouse.len();

    let tables = release.read("cluster/clickhouse.sql").replace("%database%", database);
    for server in servers.clone() {
        cluster.query(server, &format!("CREATE DATABASE {database}")).unwrap();
        for statement in tables.lines() {
            cluster.query(server, statement).unwrap();
        }
    }

    // The rows are not all UTF-8.
    let rows = release.path("cluster/records_1.tsv");
    let insert = format!("INSERT+INTO+{database}.records_1+FORMAT+TabSeparated");
    let mut upload = curl(&format!("{first_server}/?insert_distributed_sync=1&query={insert}"));
    upload.args(["--fail", "--data-binary", &format!("@{}", rows.display())]);
    stdout(upload.output().unwrap());

    let dumped = std::fs::read(rows).unwrap().into_iter().filter(|byte| *byte == b'\n').count();
    let count = format!("SELECT count() FROM {database}.records_1_shard");
    let held_by = |server| cluster.query(server, &count).unwrap().parse::<usize>().unwrap();
    eventually("every replica to have its rows", || {
        (servers.clone().map(held_by).sum::<usize>() == REPLICAS * dumped).then_some(())
    });
}
