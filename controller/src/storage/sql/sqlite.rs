//! The shared SQL on a SQLite connection.

use anyhow::Result;
use rusqlite::types::{Assign, Null, ValueRef};
use rusqlite::{Connection, ToSql, params_from_iter};

use super::{Row, Sql, Value};

impl Sql for Connection {
    fn query(&self, query: &str, values: &[Value]) -> Result<Vec<Row>> {
        let mut statement = self.prepare_cached(query)?;
        let width = statement.column_count();
        let read = |row: &rusqlite::Row<'_>| {
            let value = |column| match row.get_ref(column)? {
                ValueRef::Null => Ok(Value::Null),
                ValueRef::Integer(number) => Ok(number.into()),
                other => Ok(other.as_str()?.into()),
            };
            (0..width).map(value).collect::<Result<_>>().map(Row)
        };
        statement.query_and_then(params_from_iter(values), read)?.collect()
    }

    fn execute(&self, statement: &str, values: &[Value]) -> Result<bool> {
        Ok(self.prepare_cached(statement)?.execute(params_from_iter(values))? > 0)
    }
}

impl ToSql for Value {
    fn to_sql(&self, place: Assign<'_>) -> rusqlite::Result<()> {
        match self {
            Self::Null => Null.to_sql(place),
            Self::Integer(number) => number.to_sql(place),
            Self::Text(text) => text.to_sql(place),
        }
    }
}
