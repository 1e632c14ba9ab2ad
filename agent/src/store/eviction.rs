//! Keeps the store within its size limit, by evicting the least valuable data first.

use anyhow::Result;
use linegauge_schemas::record::{Reason, Record};
use serde::Serialize;

use super::{Store, body};

/// How many records each step evicts. It is also the size of a delivery batch.
const STEP: u32 = 200;

/// The count of evicted, undelivered records with one outcome and reason.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Dropped {
    pub(crate) outcome: String,
    pub(crate) reason: Option<String>,
    pub(crate) count: u32,
}

impl Store {
    pub(crate) fn evict(&self, cap: u64) -> Result<()> {
        let steps = [
            Self::drop_delivered,
            Self::abridge_oldest,
            Self::compact,
            Self::drop_rejected,
            Self::drop_bundle,
        ];
        for step in steps {
            while self.size()? > cap && self.write(false, || step(self))? {}
        }
        Ok(())
    }

    pub(crate) fn dropped(&self) -> Result<Vec<Dropped>> {
        self.rows("SELECT outcome, nullif(reason, ''), count FROM dropped", (), |row| {
            Ok(Dropped { outcome: row.get(0)?, reason: row.get(1)?, count: row.get(2)? })
        })
    }

    /// The bytes in use. The file keeps its freed pages, and reuses them first.
    pub(crate) fn size(&self) -> Result<u64> {
        let pragma = |name| anyhow::Ok(self.number(name, ())?.unwrap_or(0));
        let pages = pragma("PRAGMA page_count")? - pragma("PRAGMA freelist_count")?;
        Ok((pages * pragma("PRAGMA page_size")?).unsigned_abs())
    }

    fn drop_delivered(&self) -> Result<bool> {
        let sql = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE state = 'delivered' ORDER BY slot LIMIT ?)";
        Ok(self.execute(sql, [STEP])? > 0)
    }

    /// Abridges the oldest waiting records. The rows are reinserted, since shrinking them in place
    /// would free no page.
    fn abridge_oldest(&self) -> Result<bool> {
        let sql = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE state = 'waiting' AND NOT is_summary \
                   ORDER BY slot LIMIT ?) RETURNING doubt, body";
        let taken = self.rows(sql, [STEP / 4], |row| {
            Ok((row.get::<_, Option<String>>(0)?, body::record(row, 1)))
        })?;
        for (unverified, record) in &taken {
            let Some(mut record) = record.clone() else { continue };
            record.keep_summary();
            let row =
                (record.id.as_str(), record.slot.as_second(), &body::of(&record)?, unverified);
            self.execute("INSERT INTO records VALUES (?, ?, 'waiting', ?, ?, TRUE)", row)?;
        }
        Ok(!taken.is_empty())
    }

    /// Bundles the oldest waiting records. Small bundles hardly compress, so it waits for a full
    /// step of them, unless there is no older bundle to evict instead.
    fn compact(&self) -> Result<bool> {
        let oldest = "SELECT doubt FROM records WHERE state = 'waiting' ORDER BY slot LIMIT 1";
        let waiting = self.number("SELECT count(*) FROM records WHERE state = 'waiting'", ())?;
        let is_worthwhile = waiting >= Some(STEP.into())
            || self.number("SELECT 1 FROM bundles LIMIT 1", ())?.is_none();
        let Some(unverified) = self
            .rows(oldest, (), |row| Ok(row.get::<_, Option<String>>(0)?))?
            .pop()
            .filter(|_| is_worthwhile)
        else {
            return Ok(false);
        };
        let sql = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE state = 'waiting' AND doubt IS ? \
                   ORDER BY slot LIMIT ?) RETURNING body";
        let mut records: Vec<Record> = self
            .rows(sql, (&unverified, STEP), |row| Ok(body::record(row, 0)))?
            .into_iter()
            .flatten()
            .collect();
        records.sort_unstable_by_key(|record| record.slot);
        records.iter_mut().for_each(Record::keep_headline);
        self.bundle(records, unverified.as_deref()).map(|()| true)
    }

    fn drop_rejected(&self) -> Result<bool> {
        let sql = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE state = 'rejected' ORDER BY slot LIMIT ?) RETURNING body";
        let taken = self.rows(sql, [STEP], |row| Ok(body::record(row, 0)))?;
        taken.iter().flatten().try_for_each(|record| self.count_as_dropped(record))?;
        Ok(!taken.is_empty())
    }

    fn drop_bundle(&self) -> Result<bool> {
        let Some((_, records)) = self.take_bundle("TRUE")? else { return Ok(false) };
        log::error!(
            "the store is full; of its {} oldest records only the counts are kept",
            records.len()
        );
        records.iter().try_for_each(|record| self.count_as_dropped(record)).map(|()| true)
    }

    fn count_as_dropped(&self, record: &Record) -> Result<()> {
        let sql =
            "INSERT INTO dropped VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1";
        self.execute(
            sql,
            (record.outcome.as_str(), record.reason.as_ref().map_or("", Reason::as_str)),
        )
        .map(drop)
    }
}
