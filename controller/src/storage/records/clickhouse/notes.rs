//! Single values that the store keeps about itself. In a cluster, every server of every shard is a
//! replica of their table. A name's highest revision stands, and merges remove the others.

use anyhow::{Context, Result};
use jiff::Timestamp;

use super::connection::Connection;
use super::rows::{put_number, put_string, strings};

pub(super) const TABLE: &str = "notes";

pub(super) async fn get(connection: &Connection, name: &str) -> Result<Option<String>> {
    Ok(newest(connection, name).await?.map(|(_, value)| value))
}

pub(super) async fn put(connection: &Connection, name: &str, value: &str) -> Result<()> {
    let next = newest(connection, name).await?.map_or(0, |(revision, _)| revision + 1);
    let database = &connection.database;
    let mut statement = format!("INSERT INTO `{database}`.{TABLE} FORMAT RowBinary\n").into_bytes();
    put_string(&mut statement, name);
    put_number(&mut statement, next.max(Timestamp::now().as_microsecond()));
    put_string(&mut statement, value);
    connection.insert(statement, &[]).await
}

/// A note's revision and value.
async fn newest(connection: &Connection, name: &str) -> Result<Option<(i64, String)>> {
    let table = format!("`{}`.{TABLE}", connection.database);
    let query = format!(
        "SELECT toString(revision), value FROM {table} WHERE name = '{name}' \
        ORDER BY revision DESC, value LIMIT 1 FORMAT RowBinary"
    );
    let answer = match &connection.cluster {
        None => connection.run(query).await?,
        Some(_) => match connection.run_in_sync(&table, &query).await {
            Ok(answer) => answer,
            // As when ZooKeeper is down. A replica may then show a note, but not that there is none.
            Err(error) => {
                let held = connection.run(query).await.ok().filter(|answer| !answer.is_empty());
                held.ok_or(error).with_context(|| {
                    format!("no replica of {table} is up to date; start the servers that are down")
                })?
            }
        },
    };
    let Some([revision, value]) = strings(&answer)?.pop() else { return Ok(None) };
    Ok(Some((str::from_utf8(revision)?.parse()?, str::from_utf8(value)?.to_owned())))
}
