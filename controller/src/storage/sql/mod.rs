//! The SQL that SQLite and PostgreSQL share, so that the registry is written once.
//!
//! Parameters are `?1`, `?2` and so on. A value is a 64-bit integer, text or null, and a time is
//! microseconds since the Unix epoch. Writers take turns, in PostgreSQL too.

mod postgres;
mod sqlite;

use std::str::FromStr;

use anyhow::{Result, bail};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use linegauge_schemas::Name;
use serde::de::DeserializeOwned;

pub(super) use postgres::Postgres;

use super::health::WriteHealth;
use super::job::{Output, boxed, unboxed};
use super::sqlite_file::SqliteFile;

type SqlJob = Box<dyn FnOnce(&dyn Sql) -> Result<Output> + Send>;

pub(super) struct Database {
    engine: Engine,
    pub(super) health: WriteHealth,
}

enum Engine {
    Sqlite(SqliteFile),
    Postgres(Postgres),
}

impl Database {
    pub(super) fn sqlite(file: SqliteFile) -> Self {
        Self { engine: Engine::Sqlite(file), health: WriteHealth::default() }
    }

    pub(super) fn postgres(server: Postgres) -> Self {
        Self { engine: Engine::Postgres(server), health: WriteHealth::default() }
    }

    pub(super) fn file(&self) -> Option<&SqliteFile> {
        if let Engine::Sqlite(file) = &self.engine { Some(file) } else { None }
    }

    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Sql) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.read_job(Box::new(|sql| work(sql).map(boxed))).await.map(unboxed)
    }

    /// Does `work` in a transaction, which is durable when this returns. Once begun, it commits or
    /// fails as a whole, even if this future is dropped.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Sql) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let output = self.write_job(Box::new(|sql| work(sql).map(boxed))).await;
        self.health.count(&output);
        output.map(unboxed)
    }

    fn read_job(&self, job: SqlJob) -> BoxFuture<'_, Result<Output>> {
        match &self.engine {
            Engine::Sqlite(file) => Box::pin(file.read(|connection| job(connection))),
            Engine::Postgres(server) => Box::pin(server.read(job)),
        }
    }

    fn write_job(&self, job: SqlJob) -> BoxFuture<'_, Result<Output>> {
        match &self.engine {
            Engine::Sqlite(file) => Box::pin(file.write(|connection| job(connection))),
            Engine::Postgres(server) => Box::pin(server.write(job)),
        }
    }

    /// Runs one query, and converts each row.
    pub(super) async fn list<T, const N: usize>(
        &self,
        query: &'static str,
        values: [Value; N],
        convert: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.read(move |sql| sql.query(query, &values)).await?.iter().map(convert).collect()
    }

    /// Runs one statement, and returns whether it changed anything.
    pub(super) async fn change<const N: usize>(
        &self,
        statement: &'static str,
        values: [Value; N],
    ) -> Result<bool> {
        self.write(move |sql| sql.execute(statement, &values)).await
    }
}

/// A connection.
pub(super) trait Sql {
    fn query(&self, query: &str, values: &[Value]) -> Result<Vec<Row>>;

    /// Returns whether it changed anything.
    fn execute(&self, statement: &str, values: &[Value]) -> Result<bool>;
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Value {
    Null,
    Integer(i64),
    Text(String),
}

/// An array of values from whatever converts to them.
macro_rules! values {
    ($($value:expr),* $(,)?) => { [$($crate::storage::sql::Value::from($value)),*] };
}
pub(super) use values;

macro_rules! conversions {
    ($($type:ty => $convert:expr),*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                $convert(value)
            }
        }
    )*};
}

conversions!(
    i64 => Value::Integer,
    u32 => |number: u32| Value::Integer(number.into()),
    Timestamp => |time: Timestamp| Value::Integer(time.as_microsecond()),
    String => Value::Text,
    &str => |text: &str| Value::Text(text.to_owned()),
    &Name => |name: &Name| Value::Text(name.to_string())
);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

pub(super) struct Row(pub(super) Vec<Value>);

impl Row {
    pub(super) fn number<T: TryFrom<i64>>(&self, column: usize) -> Result<T> {
        match self.0[column] {
            Value::Integer(number) if let Ok(number) = number.try_into() => Ok(number),
            _ => bail!("column {column} holds no such number"),
        }
    }

    pub(super) fn text(&self, column: usize) -> Result<&str> {
        let Value::Text(text) = &self.0[column] else { bail!("column {column} holds no text") };
        Ok(text)
    }

    pub(super) fn time(&self, column: usize) -> Result<Timestamp> {
        Ok(Timestamp::from_microsecond(self.number(column)?)?)
    }

    pub(super) fn parse<T: FromStr<Err: Into<anyhow::Error>>>(&self, column: usize) -> Result<T> {
        self.text(column)?.parse().map_err(Into::into)
    }

    pub(super) fn json<T: DeserializeOwned>(&self, column: usize) -> Result<T> {
        Ok(serde_json::from_str(self.text(column)?)?)
    }

    pub(super) fn optional<T>(
        &self,
        column: usize,
        read: fn(&Self, usize) -> Result<T>,
    ) -> Result<Option<T>> {
        (self.0[column] != Value::Null).then(|| read(self, column)).transpose()
    }
}
