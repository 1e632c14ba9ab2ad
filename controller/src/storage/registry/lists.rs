//! Reading tokens, revisions and the audit log a page at a time.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Action, AuditQuery, PlanRevision, Role, TokenSummary};

use super::audit::action;
use super::plans::revision;
use super::tokens::tokens;
use super::{Registry, Row, Sql, values};

impl Registry {
    /// Up to `limit` tokens that follow the one with the id `after`, oldest first. `None` if no
    /// token has that id.
    pub(crate) async fn tokens_after(
        &self,
        after: Option<Name>,
        role: Option<Role>,
        limit: u32,
    ) -> Result<Option<Vec<TokenSummary>>> {
        let read = move |sql: &dyn Sql| {
            let mut start = values![i64::MIN, ""];
            if let Some(id) = after {
                let query =
                    "SELECT created, digest FROM tokens WHERE digest >= ?1 ORDER BY digest LIMIT 1";
                match sql.query(query, &values![&id])?.pop() {
                    Some(row) if row.text(1)?.starts_with(id.as_str()) => {
                        start.clone_from_slice(&row.0)
                    }
                    _ => return Ok(None),
                }
            }
            let condition = "(created, digest) > (?1, ?2) AND (?3 = '' OR role = ?3)
                ORDER BY created, digest LIMIT ?4";
            let filter = values![role.map_or("", |role| role.as_str()), limit];
            tokens(sql, condition, &[start, filter].concat()).map(Some)
        };
        self.0.read(read).await
    }

    /// Up to `limit` revisions that follow a position in the order applied, each with its own.
    pub(crate) async fn revisions_after(
        &self,
        position: u32,
        plan: Option<&Name>,
        limit: u32,
    ) -> Result<Vec<(u32, PlanRevision)>> {
        let query = "SELECT plan, revision, applied, yaml, rollout, position FROM revisions
            WHERE position > ?1 AND (?2 = '' OR plan = ?2) ORDER BY position LIMIT ?3";
        let values = values![position, plan.map_or("", Name::as_str), limit];
        self.0.list(query, values, |row: &Row| Ok((row.number(5)?, revision(row)?))).await
    }

    /// Up to `limit` actions that meet a query's filters, from `since` on but for the first `skip`.
    pub(crate) async fn actions_since(
        &self,
        since: Timestamp,
        skip: u32,
        filters: &AuditQuery,
        limit: u32,
    ) -> Result<Vec<Action>> {
        // Entries have no key, so those of one instant go by their place in the table.
        let place = if self.0.file().is_some() { "rowid" } else { "ctid" };
        let query = format!(
            "SELECT time, actor, agent, action FROM actions
            WHERE time >= ?1 AND time < ?2 AND (?3 = '' OR agent = ?3) AND (?4 = '' OR actor = ?4)
            ORDER BY time, {place} LIMIT ?5 OFFSET ?6"
        );
        let values = values![
            since,
            filters.to.unwrap_or(Timestamp::MAX),
            filters.agent.as_ref().map_or("", Name::as_str),
            filters.actor.as_ref().map_or("", Name::as_str),
            limit,
            skip
        ];
        self.0.read(move |sql| sql.query(&query, &values)?.iter().map(action).collect()).await
    }
}
