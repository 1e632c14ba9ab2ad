//! Revisions of plans, and suppressions.

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{PlanRevision, Suppression};
use linegauge_schemas::units::Share;
use rusqlite::{Connection, Params};

use super::{SqliteRegistry, after, execute, json, rows, time};
use crate::storage::Orders;

#[async_trait]
impl Orders for SqliteRegistry {
    async fn add_revision(
        &self,
        plan: Name,
        yaml: String,
        rollout: Option<Share>,
        now: Timestamp,
    ) -> Result<(u32, bool)> {
        let add = move |database: &Connection| {
            let newest =
                revisions(database, "plan = ? ORDER BY revision DESC LIMIT 1", [plan.as_str()])?
                    .pop();
            let (revision, applied) = match newest {
                Some(newest) if newest.yaml == yaml && newest.rollout == rollout => {
                    return Ok((newest.revision, false));
                }
                Some(newest) => (newest.revision + 1, after(newest.applied, now)),
                None => (1, now.as_microsecond()),
            };
            let row =
                (plan.as_str(), revision, applied, yaml, rollout.map(|share| share.to_string()));
            execute(database, "INSERT INTO revisions VALUES (NULL, ?, ?, ?, ?, ?)", row)?;
            Ok((revision, true))
        };
        self.0.write(add).await
    }

    async fn revisions(&self, skip: usize) -> Result<Vec<PlanRevision>> {
        let skip = i64::try_from(skip)?;
        self.0
            .read(move |database| revisions(database, "position > ? ORDER BY position", [skip]))
            .await
    }

    async fn put_suppression(&self, suppression: Suppression) -> Result<()> {
        let row = (suppression.name.to_string(), serde_json::to_string(&suppression)?);
        self.0.change("INSERT OR REPLACE INTO suppressions VALUES (?, ?)", row).await.map(drop)
    }

    async fn remove_suppression(&self, name: Name) -> Result<Option<Suppression>> {
        let sql = "DELETE FROM suppressions WHERE name = ? RETURNING body";
        self.0
            .write(move |database| {
                Ok(rows(database, sql, [name.as_str()], |row| json(row, 0))?.pop())
            })
            .await
    }

    async fn suppressions(&self) -> Result<Vec<Suppression>> {
        let sql = "SELECT body FROM suppressions ORDER BY name";
        self.0.read(|database| rows(database, sql, [], |row| json(row, 0))).await
    }
}

fn revisions(
    database: &Connection,
    condition: &str,
    parameters: impl Params,
) -> Result<Vec<PlanRevision>> {
    let sql =
        format!("SELECT plan, revision, applied, yaml, rollout FROM revisions WHERE {condition}");
    rows(database, &sql, parameters, |row| {
        Ok(PlanRevision {
            plan: row.get_ref(0)?.as_str()?.parse()?,
            revision: row.get(1)?,
            applied: time(row, 2)?,
            yaml: row.get(3)?,
            rollout: row.get_ref(4)?.as_str_or_null()?.map(str::parse).transpose()?,
        })
    })
}
