//! Erasures that have begun. The records are in another store, so the registry remembers each
//! erasure until they are gone too.

use anyhow::Result;
use linegauge_schemas::Name;

use super::audit::Operation;
use super::{Database, Registry, values};

impl Operation<'_> {
    /// Removes an agent and all that mentions it, but for a note that its records are to go.
    pub(crate) fn begin_erasure(&self, agent: &Name) -> Result<()> {
        let agent = values![agent];
        for table in ["actions", "demands", "labels", "roster"] {
            self.sql.execute(&format!("DELETE FROM {table} WHERE agent = ?1"), &agent)?;
        }
        self.sql.execute("DELETE FROM agents WHERE name = ?1", &agent)?;
        self.sql.execute("INSERT INTO erasures VALUES (?1)", &agent).map(drop)
    }
}

impl Registry {
    pub(crate) async fn unfinished_erasures(&self) -> Result<Vec<Name>> {
        self.0.list("SELECT agent FROM erasures", [], |row| row.parse(0)).await
    }

    /// Forgets an erasure. SQLite's files then keep no trace of the agent.
    pub(crate) async fn end_erasure(&self, agent: &Name) -> Result<()> {
        // This can fail, so it is done while the note is there to have it tried again.
        self.purge().await?;
        self.0.change("DELETE FROM erasures WHERE agent = ?1", values![agent]).await?;
        self.purge().await
    }

    async fn purge(&self) -> Result<()> {
        if let Database::Sqlite(file) = &*self.0 { file.purge().await } else { Ok(()) }
    }
}
