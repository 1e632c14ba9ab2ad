//! Operations, and the audit log of them. Whatever an operator changes in the registry is changed
//! through an [`Operation`], so the change and its entry are committed together or not at all.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::Action;

use super::{Registry, Row, Sql, values};

/// Who is acting, as the audit log names them.
#[derive(Debug, Clone)]
pub(crate) struct Actor(String);

impl Actor {
    /// The holder of the token with this id.
    pub(crate) fn token(id: String) -> Self {
        Self(id)
    }

    /// Someone who can open the stores, and needs no token.
    pub(crate) fn local() -> Self {
        Self("local".to_owned())
    }

    /// The controller itself, in a background job.
    pub(crate) fn controller() -> Self {
        Self("controller".to_owned())
    }
}

/// One transaction on the registry, in an actor's name.
pub(crate) struct Operation<'a> {
    pub(super) sql: &'a dyn Sql,
    pub(super) now: Timestamp,
    actor: Actor,
}

impl Operation<'_> {
    /// Says what the operation did, and to which agent if to just one.
    pub(crate) fn audit(&self, agent: Option<&Name>, action: &str) -> Result<()> {
        let entry = values![self.now, self.actor.0.as_str(), agent, action];
        self.sql.execute("INSERT INTO actions VALUES (?1, ?2, ?3, ?4)", &entry).map(drop)
    }
}

impl Registry {
    /// Does `work` as one operation. An error undoes all of it.
    pub(crate) async fn operate<T: Send + 'static>(
        &self,
        actor: &Actor,
        now: Timestamp,
        work: impl FnOnce(&Operation<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let actor = actor.clone();
        self.0.write(move |sql| work(&Operation { sql, now, actor })).await
    }

    /// All actions or those on one agent, oldest first.
    pub(crate) async fn actions(&self, agent: Option<&Name>) -> Result<Vec<Action>> {
        let query = "SELECT time, actor, agent, action FROM actions WHERE ?1 = '' OR agent = ?1 ORDER BY time";
        self.0.list(query, values![agent.map_or("", Name::as_str)], action).await
    }
}

pub(super) fn action(row: &Row) -> Result<Action> {
    Ok(Action {
        time: row.time(0)?,
        actor: row.parse(1)?,
        agent: row.optional(2, Row::parse)?,
        action: row.parse(3)?,
    })
}
