//! Corrects what was stored while the clock was wrong or unverified.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::record::Record;

use super::{Store, body, json};
use crate::clock::UnverifiedTime;
use crate::scheduler::AHEAD;

impl Store {
    /// Rewinds the cursors that are ahead of `now`, so that their slots run when they come.
    /// Undelivered `missed` records of those slots are removed.
    pub(crate) fn rewind(&self, now: Timestamp) -> Result<()> {
        let ahead = (now + AHEAD).as_second();
        self.atomically(|| {
            let sql = "UPDATE cursors SET slot = ?, tasks_done = ? WHERE slot > ?";
            if self.execute(sql, (now.as_second(), u32::MAX, ahead))? > 0 {
                let sql = r#"DELETE FROM records WHERE state != 'delivered' AND slot > ? AND instr(body, '"outcome":"missed"')"#;
                self.execute(sql, [ahead])?;
            }
            Ok(())
        })
    }

    pub(crate) fn has_unverified(&self) -> Result<bool> {
        let sql = "SELECT EXISTS (SELECT 1 FROM records INDEXED BY records_in_doubt WHERE doubt IS NOT NULL AND state = 'waiting') \
                   OR EXISTS (SELECT 1 FROM bundles WHERE doubt IS NOT NULL)";
        Ok(self.number(sql, ())? == Some(1))
    }

    /// Replaces each finished record that has an unverified time with the result of `amend`.
    pub(crate) fn correct_unverified(
        &self,
        amend: impl Fn(&UnverifiedTime, Record) -> Option<Record>,
    ) -> Result<()> {
        let amend = |unverified: Option<&UnverifiedTime>, record| match unverified {
            Some(unverified) => amend(unverified, record),
            None => Some(record),
        };
        let take = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records INDEXED BY records_in_doubt \
                    WHERE doubt IS NOT NULL AND state = 'waiting' LIMIT 200) RETURNING doubt, body";
        while self.has_unverified()? {
            self.atomically(|| {
                for (unverified, record) in
                    self.rows(take, (), |row| Ok((json(row, 0), body::record(row, 1))))?
                {
                    record
                        .and_then(|record| amend(unverified.as_ref(), record))
                        .map(|record| self.insert(&record, "waiting", None))
                        .transpose()?;
                }
                let Some((unverified, records)) = self.take_bundle("doubt IS NOT NULL")? else {
                    return Ok(());
                };
                self.bundle(
                    records
                        .into_iter()
                        .filter_map(|record| amend(unverified.as_ref(), record))
                        .collect(),
                    None,
                )
            })?;
        }
        Ok(())
    }
}
