//! Taking the tables to the current format.
//!
//! ClickHouse has no transactions, so controllers that start together may each run a migration, and
//! one that is killed runs it again. Every statement must allow that.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::time::{Instant, sleep};

use super::connection::Connection;
use super::notes;

struct Migration {
    single: &'static str,
    cluster: &'static str,
}

const MIGRATIONS: &[Migration] = &[
    Migration {
        single: include_str!("../../../../migrations/clickhouse-1.sql"),
        cluster: include_str!("../../../../migrations/clickhouse-cluster-1.sql"),
    },
    Migration {
        single: include_str!("../../../../migrations/clickhouse-2.sql"),
        cluster: include_str!("../../../../migrations/clickhouse-cluster-2.sql"),
    },
];

/// The note that has the format's number.
const FORMAT: &str = "format";
/// How long the servers have to do what was queued for them.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(30);
/// ClickHouse's `TIMEOUT_EXCEEDED`.
const TIMED_OUT: &str = "Code: 159";

/// Set to 1, these have a part on disk before its insert is acknowledged, on the replicas that
/// fetch it for a quorum too.
const FSYNC_SETTINGS: [&str; 3] =
    ["fsync_after_insert", "fsync_part_directory", "min_compressed_bytes_to_fsync_after_fetch"];

/// The table that holds the records' rows.
pub(super) fn parts_table(connection: &Connection) -> &'static str {
    if connection.cluster.is_some() { "records_1_shard" } else { "records_1" }
}

pub(super) async fn migrate(connection: &Connection) -> Result<()> {
    let mut changes = Changes { connection, is_a_server_down: None };
    let found = format(connection).await?;
    for (version, migration) in (1..).zip(MIGRATIONS).skip(found) {
        for statement in migration.statements(connection) {
            let applied = changes.apply(statement).await;
            applied.with_context(|| format!("cannot take its tables to format {version}"))?;
        }
    }
    if found < MIGRATIONS.len() {
        note_format(connection).await?;
    }
    for table in [parts_table(connection), notes::TABLE] {
        let synced = turn_on_fsync(&mut changes, table).await;
        synced.with_context(|| format!("cannot turn on fsync for its table {table}"))?;
    }
    Ok(())
}

impl Migration {
    fn statements(&self, connection: &Connection) -> Vec<String> {
        let text = match &connection.cluster {
            None => self.single.to_owned(),
            Some(cluster) => self.cluster.replace("$CLUSTER", cluster),
        };
        let text = text.replace("$DATABASE", &connection.database);
        let lines: Vec<_> = text.lines().filter(|line| !line.starts_with("--")).collect();
        lines.join(" ").trim().split_terminator(';').map(|sql| sql.trim().to_owned()).collect()
    }
}

/// The number of the format that the tables have, which is 0 if there are none.
async fn format(connection: &Connection) -> Result<usize> {
    let query =
        format!("SELECT name FROM system.tables WHERE database = '{}'", connection.database);
    let tables = connection.text(query).await?;
    let has = |name| tables.lines().any(|table| table == name);
    let noted = if has(notes::TABLE) { noted_format(connection).await? } else { None };
    // Format 1 has nowhere to keep its number.
    Ok(noted.unwrap_or(has("records_1").into()))
}

async fn noted_format(connection: &Connection) -> Result<Option<usize>> {
    let Some(noted) = notes::get(connection, FORMAT).await? else { return Ok(None) };
    let found = noted.parse().with_context(|| format!("its format, {noted:?}, is no number"))?;
    ensure!(
        found <= MIGRATIONS.len(),
        "it has format version {found}, from a later release; upgrade to open it"
    );
    Ok(Some(found))
}

async fn note_format(connection: &Connection) -> Result<()> {
    let began = Instant::now();
    let probe = format!("SELECT count() FROM `{}`.{}", connection.database, notes::TABLE);
    while connection.run(probe.clone()).await.is_err() && began.elapsed() < QUEUE_TIMEOUT {
        sleep(Duration::from_millis(250)).await;
    }
    // The first server asked may have been a new one, in a cluster that has a later format.
    if noted_format(connection).await? != Some(MIGRATIONS.len()) {
        notes::put(connection, FORMAT, &MIGRATIONS.len().to_string()).await?;
    }
    Ok(())
}

/// This is no migration, since a server gains these settings when it is upgraded itself. A value
/// that the operator has given the table stays.
async fn turn_on_fsync(changes: &mut Changes<'_>, table: &str) -> Result<()> {
    let connection = changes.connection;
    let database = &connection.database;
    let query = "SELECT name FROM system.merge_tree_settings WHERE name LIKE '%fsync%'";
    let known = connection.text(query.into()).await?;
    let query = format!(
        "SELECT engine_full FROM system.tables WHERE database = '{database}' AND name = '{table}'"
    );
    let engine = connection.text(query).await?;
    let missing: Vec<_> = FSYNC_SETTINGS
        .into_iter()
        .filter(|name| known.lines().any(|line| line == *name) && !engine.contains(name))
        .map(|name| format!("{name} = 1"))
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let table = format!("`{database}`.{table} {}", connection.on_cluster());
    changes.apply(format!("ALTER TABLE {table} MODIFY SETTING {}", missing.join(", "))).await
}

/// Changes to the tables, which a server that is down takes from the cluster's queue when it is back.
struct Changes<'a> {
    connection: &'a Connection,
    /// `None` until the first change.
    is_a_server_down: Option<bool>,
}

impl Changes<'_> {
    async fn apply(&mut self, statement: String) -> Result<()> {
        if self.is_a_server_down.is_none() {
            self.is_a_server_down = Some(!self.connection.are_all_up().await);
        }
        let settings: &[_] = match self.is_a_server_down {
            Some(true) => &[("distributed_ddl_task_timeout", "2")],
            _ => &[],
        };
        match self.connection.alter(statement, settings).await {
            Err(error)
                if self.connection.cluster.is_some() && error.to_string().contains(TIMED_OUT) =>
            {
                tracing::warn!(
                    "a ClickHouse server will change its tables when it is back: {error}"
                );
                self.is_a_server_down = Some(true);
                Ok(())
            }
            outcome => outcome,
        }
    }
}
