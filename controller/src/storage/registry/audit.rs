//! What operators have done.

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::api::Action;

use super::{Registry, Row, values};

impl Registry {
    pub(crate) async fn add_action(
        &self,
        Action { time, actor, agent, action }: Action,
    ) -> Result<()> {
        self.0
            .change(
                "INSERT INTO actions VALUES (?1, ?2, ?3, ?4)",
                values![time, actor, agent.as_ref(), action],
            )
            .await
            .map(drop)
    }

    /// All actions or those on one agent, oldest first.
    pub(crate) async fn actions(&self, agent: Option<&Name>) -> Result<Vec<Action>> {
        let query = "SELECT time, actor, agent, action FROM actions WHERE ?1 = '' OR agent = ?1 ORDER BY time";
        let action = |row: &Row| {
            Ok(Action {
                time: row.time(0)?,
                actor: row.parse(1)?,
                agent: row.optional(2, Row::parse)?,
                action: row.parse(3)?,
            })
        };
        self.0.list(query, values![agent.map_or("", Name::as_str)], action).await
    }
}
