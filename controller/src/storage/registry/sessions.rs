//! The console's sessions that have been logged out of.

use anyhow::Result;
use jiff::Timestamp;

use super::{Registry, Sql, values};

impl Registry {
    /// Remembers a session's end until it `expires`, and forgets those that have.
    pub(crate) async fn end_session(
        &self,
        digest: String,
        expires: Timestamp,
        now: Timestamp,
    ) -> Result<()> {
        let end = move |sql: &dyn Sql| {
            sql.execute("DELETE FROM ended_sessions WHERE expires < ?1", &values![now])?;
            let insert = "INSERT INTO ended_sessions VALUES (?1, ?2) ON CONFLICT DO NOTHING";
            sql.execute(insert, &values![digest, expires]).map(drop)
        };
        self.0.write(end).await
    }

    pub(crate) async fn has_session_ended(&self, digest: String) -> Result<bool> {
        let query = "SELECT digest FROM ended_sessions WHERE digest = ?1";
        Ok(!self.0.list(query, values![digest], |_| Ok(())).await?.is_empty())
    }
}
