//! The roster, and bringing agents' labels into line with it.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::roster::overlay;
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterFact, RosterHistory};

use super::agents::{agent_named, relabel};
use super::audit::Operation;
use super::labels::{facts_of, schedule};
use super::{Registry, Row, Sql, values};

impl Registry {
    /// Up to `limit` histories whose agents' names follow `after`, in order.
    pub(crate) async fn roster(
        &self,
        after: Option<&Name>,
        limit: u32,
    ) -> Result<Vec<RosterHistory>> {
        let query = "SELECT agent, facts FROM roster WHERE agent > ?1 ORDER BY agent LIMIT ?2";
        let history = |row: &Row| Ok(RosterHistory { agent: row.parse(0)?, facts: row.json(1)? });
        self.0.list(query, values![after.map_or("", Name::as_str), limit], history).await
    }

    /// Brings up to `limit` agents' labels into line with the roster, and returns how many.
    pub(crate) async fn follow_roster(&self, now: Timestamp, limit: u32) -> Result<usize> {
        let follow = move |sql: &dyn Sql| {
            let due = sql
                .query("SELECT agent FROM roster WHERE due <= ?1 LIMIT ?2", &values![now, limit])?;
            for row in &due {
                let name = row.parse(0)?;
                let agent = agent_named(sql, &name)?;
                if let Some(agent) = &agent {
                    let mut labels = agent.labels().clone();
                    overlay(&mut labels, &agent.roster, now);
                    relabel(sql, agent, &labels, now)?;
                }
                schedule(sql, &name, agent.as_ref().map_or(&[], |agent| &agent.roster), now)?;
            }
            Ok(due.len())
        };
        self.0.write(follow).await
    }
}

impl Operation<'_> {
    /// Stores every history, if each agent's is still the one beside it, and returns whether it did.
    pub(crate) fn put_roster(&self, changes: &[(Vec<RosterFact>, RosterHistory)]) -> Result<bool> {
        for (before, after) in changes {
            if facts_of(self.sql, &after.agent)? != *before {
                return Ok(false);
            }
        }
        let upsert = "INSERT INTO roster VALUES (?1, ?2, 0)
            ON CONFLICT (agent) DO UPDATE SET facts = ?2, due = 0";
        for (_, after) in changes {
            self.sql
                .execute(upsert, &values![&after.agent, serde_json::to_string(&after.facts)?])?;
        }
        Ok(true)
    }
}
