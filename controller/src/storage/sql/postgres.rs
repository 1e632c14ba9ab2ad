//! The shared SQL on PostgreSQL.

use std::error::Error;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::BytesMut;
use deadpool_postgres::{GenericClient, Manager, Pool, Runtime};
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio_postgres::config::SslMode;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Config, NoTls, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Row, Sql, SqlJob, Value};
use crate::storage::job::Output;
use crate::storage::system_trust;

const MAX_CONNECTIONS: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(10);

/// The time-out frees the lock from a controller that vanishes while it holds it.
const WRITE_LOCK: &str = "SET LOCAL idle_in_transaction_session_timeout = '30s';
    SELECT pg_advisory_xact_lock(hashtext('linegauge'))";

pub(crate) struct Postgres {
    pool: Pool,
    /// Writers wait here, so that they do not take every connection to wait in the server.
    turn: tokio::sync::Mutex<()>,
}

impl Postgres {
    /// Connects, and takes the format to the current version as [`linegauge_sqlite::open`] does.
    pub(crate) async fn open(url: &str, migrations: &[&str]) -> Result<Self> {
        let mut config: Config = url
            .parse()
            .ok()
            .context("write its URL like postgres://user:password@host/database, with ?sslmode=require for TLS")?;
        config.connect_timeout(TIMEOUT).tcp_user_timeout(3 * TIMEOUT).keepalives_idle(TIMEOUT);
        // Certificates are always checked, so merely preferring TLS would refuse Debian's own.
        let manager = match config.get_ssl_mode() {
            SslMode::Require => Manager::new(config, MakeRustlsConnect::new(system_trust()?)),
            _ => Manager::new(config, NoTls),
        };
        let pool = Pool::builder(manager).max_size(MAX_CONNECTIONS).runtime(Runtime::Tokio1);
        let pool = pool.wait_timeout(Some(TIMEOUT)).create_timeout(Some(TIMEOUT)).build()?;

        let mut client = pool.get().await?;
        let transaction = client.transaction().await?;
        transaction.batch_execute(WRITE_LOCK).await?;
        transaction.batch_execute("SET LOCAL client_min_messages = warning; CREATE TABLE IF NOT EXISTS migrations (version bigint)").await?;
        let found: i64 =
            transaction.query_one("SELECT count(*) FROM migrations", &[]).await?.get(0);
        let later =
            || format!("it has format version {found}, from a later release; upgrade to open it");
        for (version, migration) in
            (found + 1..).zip(migrations.get(found as usize..).with_context(later)?)
        {
            transaction.batch_execute(migration).await?;
            transaction.execute("INSERT INTO migrations VALUES ($1)", &[&version]).await?;
        }
        transaction.commit().await?;
        Ok(Self { pool, turn: Default::default() })
    }

    pub(super) async fn read(&self, work: SqlJob) -> Result<Output> {
        let client = self.pool.get().await?;
        spawn_blocking(move || work(&Blocking(&client))).await?
    }

    pub(super) async fn write(&self, work: SqlJob) -> Result<Output> {
        let _turn = self.turn.lock().await;
        let mut client = self.pool.get().await?;
        let in_transaction = move || {
            let transaction = wait(client.transaction())?;
            wait(transaction.batch_execute(WRITE_LOCK))?;
            let value = work(&Blocking(&transaction))?;
            wait(transaction.commit())?;
            Ok(value)
        };
        spawn_blocking(in_transaction).await?
    }
}

/// A connection, on a thread that may wait for it.
struct Blocking<'a, C>(&'a C);

fn wait<T>(work: impl Future<Output = T>) -> T {
    Handle::current().block_on(work)
}

impl<C: GenericClient> Blocking<'_, C> {
    fn prepare(&self, sql: &str, values: &[Value]) -> Result<Statement> {
        let kind = |value: &Value| match value {
            Value::Null => Type::UNKNOWN,
            Value::Integer(_) => Type::INT8,
            Value::Text(_) => Type::TEXT,
        };
        Ok(wait(self.0.prepare_typed_cached(
            &sql.replace('?', "$"),
            &values.iter().map(kind).collect::<Vec<_>>(),
        ))?)
    }
}

impl<C: GenericClient> Sql for Blocking<'_, C> {
    fn query(&self, query: &str, values: &[Value]) -> Result<Vec<Row>> {
        let read = |row: tokio_postgres::Row| {
            let value = |column: usize| match *row.columns()[column].type_() {
                Type::INT8 => Ok(row.try_get::<_, Option<i64>>(column)?.into()),
                _ => Ok(row.try_get::<_, Option<String>>(column)?.into()),
            };
            (0..row.len()).map(value).collect::<Result<_>>().map(Row)
        };
        let parameters: Vec<_> = values.iter().map(|value| value as _).collect();
        wait(self.0.query(&self.prepare(query, values)?, &parameters))?
            .into_iter()
            .map(read)
            .collect()
    }

    fn execute(&self, statement: &str, values: &[Value]) -> Result<bool> {
        Ok(wait(self.0.execute_raw(&self.prepare(statement, values)?, values))? > 0)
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
