//! The stored assignments and their cursors.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::AssignedPlan;
use linegauge_schemas::calendar::Assignment;

use super::{Store, json};
use crate::scheduler::{Cursor, TrackId};

impl Store {
    /// A number that changes whenever this process changes the assignments.
    pub(crate) fn plan_changes(&self) -> u64 {
        self.plan_changes.get()
    }

    /// Stores assignments, new or ended. One that was in force and is not among them ends `now`.
    pub(crate) fn assign(&self, assigned: &[AssignedPlan], now: Timestamp) -> Result<()> {
        self.plan_changes.set(self.plan_changes.get() + 1);
        let is_withdrawn = |stored: &AssignedPlan| {
            stored.until.is_none() && assigned.iter().all(|each| identity(each) != identity(stored))
        };
        self.atomically(|| {
            let withdrawn = self.assigned()?.into_iter().filter_map(|(_, stored)| stored).filter(is_withdrawn);
            let withdrawn: Vec<_> = withdrawn.map(|stored| AssignedPlan { until: Some(now), ..stored }).collect();
            for each in withdrawn.iter().chain(assigned) {
                let sql = "INSERT INTO assignments VALUES (NULL, ?1, ?2) ON CONFLICT DO UPDATE SET assigned = ?2";
                self.execute(sql, (&identity(each), &serde_json::to_string(each)?))?;
            }
            Ok(())
        })
    }

    /// The assignments. One that this release cannot read is left out, but stays stored for a later
    /// release.
    pub(crate) fn assignments(&self) -> Result<Vec<(i64, Assignment)>> {
        let read = |(id, assigned): (i64, Option<AssignedPlan>)| {
            let assigned = assigned?;
            let what = format!("revision {} of plan {}", assigned.revision, assigned.plan);
            let assignment = assigned
                .read()
                .inspect_err(|error| log::error!("this release cannot read {what}: {error}"));
            Some((id, assignment.ok()?))
        };
        Ok(self.assigned()?.into_iter().filter_map(read).collect())
    }

    pub(crate) fn forget_assignment(&self, id: i64) -> Result<()> {
        self.execute("DELETE FROM assignments WHERE id = ?", [id]).map(drop)
    }

    /// Deletes the corrupt assignments, and returns whether there were any.
    pub(super) fn delete_corrupt_assignments(&self) -> Result<bool> {
        let corrupt: Vec<_> =
            self.assigned()?.into_iter().filter(|(_, assigned)| assigned.is_none()).collect();
        corrupt.iter().try_for_each(|(id, _)| self.forget_assignment(*id))?;
        Ok(!corrupt.is_empty())
    }

    /// The cursors. A corrupt one is left out, so its track is replayed from the start.
    pub(crate) fn cursors(&self) -> Result<Vec<Cursor>> {
        let read = |row: &rusqlite::Row<'_>| -> Result<Cursor> {
            Ok(Cursor {
                track: TrackId {
                    assignment: row.get(0)?,
                    schedule: row.get_ref(1)?.as_str()?.parse()?,
                },
                slot: Timestamp::from_second(row.get(2)?)?,
                tasks_done: row.get::<_, u32>(3)? as usize,
            })
        };
        let sql = "SELECT assignment, schedule, slot, tasks_done FROM cursors";
        Ok(self.rows(sql, (), |row| Ok(read(row).ok()))?.into_iter().flatten().collect())
    }

    /// The latest slot that any track has reached.
    pub(crate) fn latest_slot(&self) -> Result<Option<Timestamp>> {
        Ok(self
            .number("SELECT max(slot) FROM cursors", ())?
            .and_then(|slot| Timestamp::from_second(slot).ok()))
    }

    /// Stores a cursor, unless its assignment has been lost to corruption.
    pub(crate) fn move_cursor(&self, Cursor { track, slot, tasks_done }: &Cursor) -> Result<()> {
        let sql =
            "INSERT OR REPLACE INTO cursors SELECT id, ?2, ?3, ?4 FROM assignments WHERE id = ?1";
        self.execute(
            sql,
            (track.assignment, track.schedule.as_str(), slot.as_second(), *tasks_done as u32),
        )
        .map(drop)
    }

    fn assigned(&self) -> Result<Vec<(i64, Option<AssignedPlan>)>> {
        self.rows("SELECT id, assigned FROM assignments ORDER BY id", (), |row| {
            Ok((row.get(0)?, json(row, 1)))
        })
    }
}

fn identity(assigned: &AssignedPlan) -> String {
    let demand =
        assigned.demand.as_ref().map(|demand| format!("/{}", demand.schedule)).unwrap_or_default();
    format!("{}/{}/{}{demand}", assigned.plan, assigned.revision, assigned.since.as_nanosecond())
}
