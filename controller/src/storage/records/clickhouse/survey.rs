//! Looking at a ClickHouse database without creating or migrating its tables.

use anyhow::Result;

use super::{ClickHouse, Connection, notes};

impl ClickHouse {
    /// A note, and whether there are records, which are only looked for if there is no such note.
    /// `None` if the database has no table of records.
    pub(crate) async fn survey(url: &str, note: &str) -> Result<Option<(Option<String>, bool)>> {
        let connection = Connection::new(url)?;
        let database = &connection.database;
        let query = format!("SELECT name FROM system.tables WHERE database = '{database}'");
        let tables = connection.text(query).await?;
        let has = |name| tables.lines().any(|table| table == name);
        if !has("records_1") {
            return Ok(None);
        }
        let note = if has(notes::TABLE) { notes::get(&connection, note).await? } else { None };
        let query = format!("SELECT slot FROM `{database}`.records_1 LIMIT 1");
        let has_records = note.is_none() && !connection.text(query).await?.is_empty();
        Ok(Some((note, has_records)))
    }
}
