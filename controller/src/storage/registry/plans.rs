//! Revisions of plans, and suppressions.

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::api::{PlanRevision, Suppression};
use linegauge_schemas::units::Share;

use super::audit::Operation;
use super::{Registry, Row, after, setting, values};

impl Operation<'_> {
    /// Makes `yaml` a plan's newest revision, unless it is already and for the same share.
    /// Returns the revision's number and whether it is new. Each is dated after the one before.
    pub(crate) fn add_revision(
        &self,
        plan: &Name,
        yaml: &str,
        rollout: Option<Share>,
    ) -> Result<(u32, bool)> {
        let query = "SELECT plan, revision, applied, yaml, rollout FROM revisions
            WHERE plan = ?1 ORDER BY revision DESC LIMIT 1";
        let newest = self.sql.query(query, &values![plan])?.first().map(revision).transpose()?;
        let (number, applied) = match newest {
            Some(newest) if newest.yaml == yaml && newest.rollout == rollout => {
                return Ok((newest.revision, false));
            }
            Some(newest) => (newest.revision + 1, after(newest.applied, self.now)),
            None => (1, self.now),
        };
        let insert = "INSERT INTO revisions
            VALUES ((SELECT count(*) + 1 FROM revisions), ?1, ?2, ?3, ?4, ?5)";
        let row = values![plan, number, applied, yaml, rollout.map(|share| share.to_string())];
        self.sql.execute(insert, &row)?;
        setting::new_edition(self.sql)?;
        Ok((number, true))
    }

    pub(crate) fn put_suppression(&self, suppression: &Suppression) -> Result<()> {
        let upsert =
            "INSERT INTO suppressions VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET body = ?2";
        self.sql
            .execute(upsert, &values![&suppression.name, serde_json::to_string(suppression)?])?;
        setting::new_edition(self.sql)
    }

    /// Returns the suppression, if there was one of that name.
    pub(crate) fn remove_suppression(&self, name: &Name) -> Result<Option<Suppression>> {
        setting::new_edition(self.sql)?;
        let delete = "DELETE FROM suppressions WHERE name = ?1 RETURNING body";
        self.sql.query(delete, &values![name])?.first().map(|row| row.json(0)).transpose()
    }
}

impl Registry {
    /// Every revision, in the order in which they were applied.
    pub(crate) async fn revisions(&self) -> Result<Vec<PlanRevision>> {
        let query =
            "SELECT plan, revision, applied, yaml, rollout FROM revisions ORDER BY position";
        self.0.list(query, [], revision).await
    }

    /// Every suppression, by name.
    pub(crate) async fn suppressions(&self) -> Result<Vec<Suppression>> {
        self.0.list("SELECT body FROM suppressions ORDER BY name", [], |row| row.json(0)).await
    }
}

pub(super) fn revision(row: &Row) -> Result<PlanRevision> {
    Ok(PlanRevision {
        plan: row.parse(0)?,
        revision: row.number(1)?,
        applied: row.time(2)?,
        yaml: row.parse(3)?,
        rollout: row.optional(4, Row::parse)?,
    })
}
