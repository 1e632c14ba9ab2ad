//! What operators have done.

use anyhow::Result;
use async_trait::async_trait;
use linegauge_schemas::Name;
use linegauge_schemas::api::Action;
use rusqlite::Row;

use super::{SqliteRegistry, rows, time};
use crate::storage::Audit;

#[async_trait]
impl Audit for SqliteRegistry {
    async fn add_action(&self, Action { time, actor, agent, action }: Action) -> Result<()> {
        let row = (time.as_microsecond(), actor, agent.map(|name| name.to_string()), action);
        self.0.change("INSERT INTO actions VALUES (?, ?, ?, ?)", row).await.map(drop)
    }

    async fn actions(&self, agent: Option<Name>) -> Result<Vec<Action>> {
        let sql = "SELECT time, actor, agent, action FROM actions WHERE ?1 IS NULL OR agent = ?1 ORDER BY rowid";
        let action = |row: &Row<'_>| {
            Ok(Action {
                time: time(row, 0)?,
                actor: row.get(1)?,
                agent: row.get_ref(2)?.as_str_or_null()?.map(str::parse).transpose()?,
                action: row.get(3)?,
            })
        };
        self.0
            .read(move |database| rows(database, sql, [agent.as_ref().map(Name::as_str)], action))
            .await
    }
}
