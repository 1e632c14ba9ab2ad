//! Copying a whole registry into another. Their tables have the same columns in the same order.

use anyhow::{Context, Result, ensure};

use super::audit::Operation;
use super::{Registry, Row, Sql, pairing};

/// Each follows those that it refers to.
const TABLES: [&str; 14] = [
    "settings",
    "tokens",
    "ended_sessions",
    "agents",
    "labels",
    "revisions",
    "suppressions",
    "demands",
    "peer_keys",
    "peers",
    "actions",
    "roster",
    "not_owed",
    "erasures",
];

/// Every row of a registry, by table.
pub(crate) struct Dump(Vec<Vec<Row>>);

impl Registry {
    /// Refuses a registry that has agents or plans of its own.
    pub(crate) async fn require_unused(&self) -> Result<()> {
        self.0.read(require_unused).await
    }

    /// Reads it as it is at one instant.
    pub(crate) async fn dump(&self) -> Result<Dump> {
        let read = |sql: &dyn Sql| {
            TABLES.iter().map(|table| sql.query(&format!("SELECT * FROM {table}"), &[])).collect()
        };
        self.0.write(read).await.map(Dump)
    }
}

impl Operation<'_> {
    /// Puts a dump in place of an unused registry. Returns the rows of each table, as counted in
    /// the copy.
    pub(crate) fn load(&self, Dump(tables): Dump) -> Result<Vec<(&'static str, u64)>> {
        require_unused(self.sql)?;
        // The registry stays with the records that it has, into which the dump's were copied.
        let pairing = pairing::get(self.sql)?.context("the cluster's stores are not paired yet")?;
        let load = |(table, rows): (_, Vec<Row>)| Ok((table, replace(self.sql, table, &rows)?));
        let counts = TABLES.into_iter().zip(tables).map(load).collect::<Result<_>>()?;
        self.put_pairing(&pairing).map(|()| counts)
    }
}

fn require_unused(sql: &dyn Sql) -> Result<()> {
    ensure!(
        count(sql, "agents")? + count(sql, "revisions")? == 0,
        "the cluster has agents or plans already; give it an empty database"
    );
    Ok(())
}

fn replace(sql: &dyn Sql, table: &str, rows: &[Row]) -> Result<u64> {
    sql.execute(&format!("DELETE FROM {table}"), &[])?;
    for Row(values) in rows {
        let places: Vec<_> = (1..=values.len()).map(|place| format!("?{place}")).collect();
        sql.execute(&format!("INSERT INTO {table} VALUES ({})", places.join(", ")), values)?;
    }
    let copied = count(sql, table)?;
    ensure!(copied == rows.len() as u64, "{copied} of {} rows of {table} were copied", rows.len());
    Ok(copied)
}

fn count(sql: &dyn Sql, table: &str) -> Result<u64> {
    sql.query(&format!("SELECT count(*) FROM {table}"), &[])?[0].number(0)
}
