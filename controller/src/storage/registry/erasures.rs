//! Erasures that have begun. The records are in another store, so the registry remembers each
//! erasure until they are gone too.

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::api::AgentSummary;

use super::audit::Operation;
use super::{Registry, values};

impl Operation<'_> {
    /// Removes an agent and all that mentions it, but for a note that its records are to go.
    pub(crate) fn begin_erasure(&self, summary: &AgentSummary) -> Result<()> {
        let agent = values![&summary.agent];
        for table in ["actions", "demands", "labels", "not_owed", "roster"] {
            self.sql.execute(&format!("DELETE FROM {table} WHERE agent = ?1"), &agent)?;
        }
        self.sql.execute("DELETE FROM agents WHERE name = ?1", &agent)?;
        let note = values![&summary.agent, serde_json::to_string(summary)?];
        self.sql.execute("INSERT INTO erasures VALUES (?1, ?2)", &note).map(drop)
    }
}

impl Registry {
    pub(crate) async fn unfinished_erasures(&self) -> Result<Vec<Name>> {
        self.0.list("SELECT agent FROM erasures", [], |row| row.parse(0)).await
    }

    /// The agent as it last was, if its erasure has begun and not ended.
    pub(crate) async fn unfinished_erasure(&self, agent: &Name) -> Result<Option<AgentSummary>> {
        let query = "SELECT summary FROM erasures WHERE agent = ?1";
        Ok(self.0.list(query, values![agent], |row| row.json(0)).await?.pop())
    }

    /// Forgets an erasure. SQLite's files then keep no trace of the agent.
    pub(crate) async fn end_erasure(&self, agent: &Name) -> Result<()> {
        // This can fail, so it is done while the note is there to have it tried again.
        self.purge().await?;
        self.0.change("DELETE FROM erasures WHERE agent = ?1", values![agent]).await?;
        self.purge().await
    }

    async fn purge(&self) -> Result<()> {
        if let Some(file) = self.0.file() { file.purge().await } else { Ok(()) }
    }
}
