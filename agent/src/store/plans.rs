//! The stored assignments, and how far each is accounted for.

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_schemas::api::AssignedPlan;
use linegauge_schemas::calendar::Assignment;

use super::Store;
use crate::scheduler::{Cursor, TrackId};

impl Store {
    /// A number that changes whenever this process changes the assignments.
    pub(crate) fn plan_changes(&self) -> u64 {
        self.plan_changes.get()
    }

    /// Stores assignments, new or ended. One that was in force and is not among them ends `now`.
    pub(crate) fn assign(&self, assigned: &[AssignedPlan], now: Timestamp) -> Result<()> {
        self.plan_changes.set(self.plan_changes.get() + 1);
        self.atomically(|| {
            let in_force = self.assigned()?.into_iter().map(|(_, stored)| stored).filter(|stored| stored.until.is_none());
            let withdrawn = in_force.filter(|stored| assigned.iter().all(|each| identity(each) != identity(stored)));
            let withdrawn: Vec<_> = withdrawn.map(|stored| AssignedPlan { until: Some(now), ..stored }).collect();
            for each in withdrawn.iter().chain(assigned) {
                let sql = "INSERT INTO assignments VALUES (NULL, ?1, ?2) ON CONFLICT DO UPDATE SET assigned = ?2";
                self.execute(sql, (identity(each), serde_json::to_string(each)?))?;
            }
            Ok(())
        })
    }

    /// One that this release cannot read is left out, but stays stored for the next release.
    pub(crate) fn assignments(&self) -> Result<Vec<(i64, Assignment)>> {
        let readable = self.assigned()?.into_iter().filter_map(|(id, assigned)| {
            let assignment = parse(assigned).inspect_err(|error| tracing::error!("{error:#}"));
            Some((id, assignment.ok()?))
        });
        Ok(readable.collect())
    }

    pub(crate) fn forget_assignment(&self, id: i64) -> Result<()> {
        self.execute("DELETE FROM assignments WHERE id = ?", [id])
    }

    pub(crate) fn cursors(&self) -> Result<Vec<Cursor>> {
        self.rows("SELECT assignment, schedule, slot, tasks_done FROM cursors", [], |row| {
            Ok(Cursor {
                track: TrackId {
                    assignment: row.get(0)?,
                    schedule: row.get_ref(1)?.as_str()?.parse()?,
                },
                slot: Timestamp::from_second(row.get(2)?)?,
                tasks_done: row.get::<_, u32>(3)? as usize,
            })
        })
    }

    pub(super) fn move_cursor(&self, Cursor { track, slot, tasks_done }: &Cursor) -> Result<()> {
        let row = (track.assignment, track.schedule.as_str(), slot.as_second(), *tasks_done as u32);
        self.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?, ?, ?)", row)
    }

    fn assigned(&self) -> Result<Vec<(i64, AssignedPlan)>> {
        self.rows("SELECT id, assigned FROM assignments ORDER BY id", [], |row| {
            Ok((row.get(0)?, serde_json::from_str(row.get_ref(1)?.as_str()?)?))
        })
    }
}

fn identity(assigned: &AssignedPlan) -> String {
    format!("{}/{}/{}", assigned.plan, assigned.revision, assigned.since.as_nanosecond())
}

fn parse(assigned: AssignedPlan) -> Result<Assignment> {
    let what = format!("revision {} of plan {}", assigned.revision, assigned.plan);
    assigned.read().with_context(|| format!("this release cannot read {what}"))
}
