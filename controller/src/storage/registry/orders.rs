//! Revisions of plans, and suppressions.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{PlanRevision, Suppression};
use linegauge_schemas::units::Share;

use super::{Registry, Row, Sql, after, values};

impl Registry {
    /// Makes `yaml` a plan's newest revision, unless it is already and for the same share.
    /// Returns the revision's number and whether it is new. Each is dated after the one before.
    pub(crate) async fn add_revision(
        &self,
        plan: Name,
        yaml: String,
        rollout: Option<Share>,
        now: Timestamp,
    ) -> Result<(u32, bool)> {
        let add = move |sql: &dyn Sql| {
            let query = "SELECT plan, revision, applied, yaml, rollout FROM revisions WHERE plan = ?1 ORDER BY revision DESC LIMIT 1";
            let (number, applied) =
                match sql.query(query, &values![&plan])?.first().map(revision).transpose()? {
                    Some(newest) if newest.yaml == yaml && newest.rollout == rollout => {
                        return Ok((newest.revision, false));
                    }
                    Some(newest) => (newest.revision + 1, after(newest.applied, now)),
                    None => (1, now),
                };
            let row = values![&plan, number, applied, yaml, rollout.map(|share| share.to_string())];
            sql.execute("INSERT INTO revisions VALUES ((SELECT count(*) + 1 FROM revisions), ?1, ?2, ?3, ?4, ?5)", &row)?;
            Ok((number, true))
        };
        self.amend(add).await
    }

    /// The revisions of all plans in the order applied, but for the first `skip`.
    pub(crate) async fn revisions(&self, skip: usize) -> Result<Vec<PlanRevision>> {
        let query = "SELECT plan, revision, applied, yaml, rollout FROM revisions WHERE position > ?1 ORDER BY position";
        self.0.list(query, values![i64::try_from(skip)?], revision).await
    }

    pub(crate) async fn put_suppression(&self, suppression: &Suppression) -> Result<()> {
        let row = values![&suppression.name, serde_json::to_string(suppression)?];
        let upsert =
            "INSERT INTO suppressions VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET body = ?2";
        self.amend(move |sql| sql.execute(upsert, &row)).await.map(drop)
    }

    /// Returns the suppression, if there was one of that name.
    pub(crate) async fn remove_suppression(&self, name: &Name) -> Result<Option<Suppression>> {
        let name = values![name];
        let removed = self.amend(move |sql| {
            sql.query("DELETE FROM suppressions WHERE name = ?1 RETURNING body", &name)
        });
        removed.await?.first().map(|row| row.json(0)).transpose()
    }

    /// Every suppression, by name.
    pub(crate) async fn suppressions(&self) -> Result<Vec<Suppression>> {
        self.0.list("SELECT body FROM suppressions ORDER BY name", [], |row| row.json(0)).await
    }
}

fn revision(row: &Row) -> Result<PlanRevision> {
    Ok(PlanRevision {
        plan: row.parse(0)?,
        revision: row.number(1)?,
        applied: row.time(2)?,
        yaml: row.parse(3)?,
        rollout: row.optional(4, Row::parse)?,
    })
}
