//! Data usage: the bytes that tests have sent, and each task's moving average.

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

use super::Store;
use crate::period::Period;

impl Store {
    /// The bytes sent for the slots of a period, by one plan or by all.
    pub(crate) fn usage(&self, plan: Option<&Name>, period: &Period) -> Result<u64> {
        let sql = "SELECT sum(bytes) FROM usage WHERE period = ?1 AND plan = coalesce(?2, plan)";
        Ok(self
            .number(sql, (&period.name, plan.map(Name::as_str)))?
            .unwrap_or(0)
            .max(0)
            .unsigned_abs())
    }

    pub(crate) fn average_cost(
        &self,
        plan: &Name,
        revision: u32,
        task: &Name,
    ) -> Result<Option<u64>> {
        let sql = "SELECT bytes FROM costs WHERE plan = ? AND task = ? AND revision = ?";
        Ok(self.number(sql, (plan.as_str(), task.as_str(), revision))?.map(i64::unsigned_abs))
    }

    /// Changes what a record's slot is charged from one amount to another.
    pub(super) fn charge(&self, record: &Record, from: u64, to: u64) -> Result<()> {
        let sql =
            "INSERT INTO usage VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = bytes + ?3";
        for period in Period::around(record.slot) {
            self.execute(
                sql,
                (record.plan.as_ref().map(Name::as_str), &period.name, bounded(to) - bounded(from)),
            )?;
        }
        Ok(())
    }

    pub(super) fn learn_cost(&self, record: &Record, sent_bytes: u64) -> Result<()> {
        let sql = "INSERT INTO costs VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE \
                   SET bytes = iif(revision = ?3, (7 * bytes + ?4) / 8, ?4), revision = ?3";
        self.execute(
            sql,
            (
                record.plan.as_ref().map(Name::as_str),
                record.task.as_str(),
                record.revision,
                bounded(sent_bytes),
            ),
        )
        .map(drop)
    }
}

/// Caps a byte count, which a peer may have reported, so that it cannot overflow the sums.
fn bounded(bytes: u64) -> i64 {
    bytes.min(1 << 44) as i64
}
