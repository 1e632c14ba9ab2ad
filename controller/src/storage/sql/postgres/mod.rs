//! The shared SQL on PostgreSQL.
//!
//! Statements have no names and nothing outlasts a transaction, since a pooler such as PgBouncer
//! may give each transaction another server connection.

mod pool;
mod tls;
mod url;

use std::error::Error;

use anyhow::{Context, Result};
use bytes::BytesMut;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use super::{Row, Sql, SqlJob, Value, values};
use crate::storage::job::Output;
use pool::{Pool, Session};

/// The time-out frees the lock from a controller that vanishes while it holds it.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s';
    SELECT pg_advisory_xact_lock(hashtext('linegauge'))";

pub(crate) struct Postgres {
    pool: Pool,
    /// Writers wait here, so that they do not take every connection to wait in the server.
    turn: tokio::sync::Mutex<()>,
}

impl Postgres {
    /// Leaves the format as it is.
    pub(crate) fn connect(url: &str) -> Result<Self> {
        Ok(Self { pool: Pool::new(url)?, turn: Default::default() })
    }

    /// Connects, and takes the format to the current version as [`linegauge_sqlite::open`] does.
    pub(crate) async fn open(url: &str, migrations: &'static [&str]) -> Result<Self> {
        let postgres = Self::connect(url)?;
        postgres.in_transaction(|connection| migrate(connection, migrations)).await?;
        Ok(postgres)
    }

    pub(super) async fn read(&self, work: SqlJob) -> Result<Output> {
        let session = self.pool.get().await?;
        spawn_blocking(move || work(&Blocking(&session))).await?
    }

    pub(super) async fn write(&self, work: SqlJob) -> Result<Output> {
        self.in_transaction(|connection| work(connection)).await
    }

    async fn in_transaction<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Blocking<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let _turn = self.turn.lock().await;
        let mut session = self.pool.get().await?;
        let transaction = move || {
            session.is_in_transaction = true;
            let connection = Blocking(&session);
            let value = connection.script(BEGIN).and_then(|()| work(&connection));
            let ended = connection.script(if value.is_ok() { "COMMIT" } else { "ROLLBACK" });
            session.is_in_transaction = ended.is_err();
            value.and_then(|value| ended.map(|()| value))
        };
        spawn_blocking(transaction).await?
    }
}

fn migrate(connection: &Blocking<'_>, migrations: &[&str]) -> Result<()> {
    connection.script(
        "SET LOCAL client_min_messages = warning;
        CREATE TABLE IF NOT EXISTS migrations (version bigint)",
    )?;
    let found = connection.query("SELECT version FROM migrations", &[])?.len();
    let later =
        || format!("it has format version {found}, from a later release; upgrade to open it");
    for (version, migration) in (found + 1..).zip(migrations.get(found..).with_context(later)?) {
        connection.script(migration)?;
        connection.execute("INSERT INTO migrations VALUES (?1)", &values![version as i64])?;
    }
    Ok(())
}

/// A connection, on a thread that may wait for it.
struct Blocking<'a>(&'a Session);

impl Blocking<'_> {
    fn wait<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        Handle::current().block_on(self.0.unless_silent(work))
    }

    fn script(&self, statements: &str) -> Result<()> {
        self.wait(self.0.client.batch_execute(statements))
    }
}

fn typed(values: &[Value]) -> Vec<(&(dyn ToSql + Sync), Type)> {
    let kind = |value: &Value| match value {
        Value::Null => Type::UNKNOWN,
        Value::Integer(_) => Type::INT8,
        Value::Text(_) => Type::TEXT,
    };
    values.iter().map(|value| (value as _, kind(value))).collect()
}

impl Sql for Blocking<'_> {
    fn query(&self, query: &str, values: &[Value]) -> Result<Vec<Row>> {
        let read = |row: tokio_postgres::Row| {
            let value = |column: usize| match *row.columns()[column].type_() {
                Type::INT8 => Ok(row.try_get::<_, Option<i64>>(column)?.into()),
                _ => Ok(row.try_get::<_, Option<String>>(column)?.into()),
            };
            (0..row.len()).map(value).collect::<Result<_>>().map(Row)
        };
        let query = query.replace('?', "$");
        let rows = self.wait(self.0.client.query_typed(&query, &typed(values)))?;
        rows.into_iter().map(read).collect()
    }

    fn execute(&self, statement: &str, values: &[Value]) -> Result<bool> {
        let statement = statement.replace('?', "$");
        Ok(self.wait(self.0.client.execute_typed(&statement, &typed(values)))? > 0)
    }
}

impl ToSql for Value {
    fn to_sql(
        &self,
        kind: &Type,
        output: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, output),
            Self::Text(text) => text.to_sql_checked(kind, output),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
