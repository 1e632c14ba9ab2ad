//! The agent's ledger, which is also its queue of records to deliver.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::methods::Sharing;
use linegauge_schemas::record::Record;
use serde_json::Value;

use super::{Store, body, setting};
use crate::clock::UnverifiedTime;
use crate::scheduler::{AHEAD, Cursor};

/// How long a delivered record stays on the gateway, space permitting.
const RETENTION_AFTER_DELIVERY: SignedDuration = SignedDuration::from_hours(7 * 24);

/// A record's slot in seconds, and its id.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(i64, String);

impl Key {
    pub(super) fn slot(&self) -> i64 {
        self.0
    }
}

/// Whether a record is committed at once. Continuous tests may end every minute, and a commit for
/// each would wear out the flash.
pub(crate) fn is_urgent(record: &Record) -> bool {
    record.method.description().is_none_or(|method| method.sharing != Sharing::Continuous)
}

fn key(record: &Record) -> (i64, &str) {
    (record.slot.as_second(), record.id.as_str())
}

impl Store {
    /// Whether a record's slot already has a stored record.
    pub(crate) fn has_record(&self, record: &Record) -> Result<bool> {
        Ok(self.number("SELECT 1 FROM records WHERE slot = ? AND id = ?", key(record))?.is_some()
            || self.bundled_between(record.slot, record.slot)?.contains(&record.id))
    }

    /// Stores slots that did not run. A slot that has a record keeps it.
    pub(crate) fn settle(
        &self,
        settled: &[(Record, Cursor)],
        unverified: Option<&UnverifiedTime>,
    ) -> Result<()> {
        let slots = || settled.iter().map(|(record, _)| record.slot);
        let Some((first, last)) = slots().min().zip(slots().max()) else { return Ok(()) };
        self.write(settled.iter().any(|(record, _)| is_urgent(record)), || {
            let bundled = self.bundled_between(first, last)?;
            for (record, cursor) in settled {
                if !bundled.contains(&record.id) {
                    self.insert(record, "waiting", unverified)?;
                }
                self.move_cursor(cursor)?;
            }
            Ok(())
        })
    }

    /// Stores a provisional record and cost before a test starts. They stand if the test never
    /// ends.
    pub(crate) fn begin(
        &self,
        record: &Record,
        unverified: Option<&UnverifiedTime>,
        expected_bytes: u64,
    ) -> Result<()> {
        self.write(is_urgent(record), || {
            self.insert(record, "running", unverified)?;
            self.charge(record, 0, expected_bytes)
        })
    }

    /// Undoes [`begin`](Self::begin) for a test that did not start after all.
    pub(crate) fn withdraw(&self, record: &Record, expected_bytes: u64) -> Result<()> {
        self.write(is_urgent(record), || {
            self.execute(
                "DELETE FROM records WHERE slot = ? AND id = ? AND state = 'running'",
                key(record),
            )?;
            self.charge(record, expected_bytes, 0)
        })
    }

    pub(crate) fn finish(
        &self,
        record: &Record,
        expected_bytes: u64,
        sent_bytes: u64,
    ) -> Result<()> {
        self.write(is_urgent(record), || {
            let sql = "UPDATE records SET state = 'waiting', body = ? WHERE slot = ? AND id = ?";
            let (slot, id) = key(record);
            if self.execute(sql, (&body::of(record)?, slot, id))? == 0 {
                // What `begin` stored has been lost to damage.
                self.insert(record, "waiting", None)?;
            }
            self.charge(record, expected_bytes, sent_bytes)?;
            if record.result.is_some() { self.learn_cost(record, sent_bytes) } else { Ok(()) }
        })
    }

    /// Makes the provisional records of interrupted tests final.
    pub(crate) fn close_interrupted(&self) -> Result<()> {
        self.execute("UPDATE records SET state = 'waiting' WHERE state = 'running'", ()).map(drop)
    }

    /// The next records to deliver, with their keys: within both limits, but at least one. Bundles
    /// come last, so they are unpacked only while the controller is accepting records.
    pub(crate) fn waiting(&self, max_records: u32, max_bytes: usize) -> Result<Vec<(Key, Value)>> {
        let sql = "SELECT slot, id, body FROM records WHERE state = 'waiting' AND doubt IS NULL ORDER BY slot LIMIT ?";
        loop {
            let waiting = self.with_fallback(|database| {
                let mut query = database.prepare_cached(sql)?;
                let mut rows = query.query([max_records])?;
                let mut waiting = Vec::new();
                let mut total = 0;
                while let Some(row) = rows.next()? {
                    let json = body::json(row, 2).unwrap_or_default();
                    total += json.len();
                    if total > max_bytes && !waiting.is_empty() {
                        break;
                    }
                    // A corrupt record is sent as null, so that it is rejected and blocks nothing.
                    waiting.push((
                        Key(row.get(0)?, row.get(1)?),
                        serde_json::from_slice(&json).unwrap_or_default(),
                    ));
                }
                Ok(waiting)
            })?;
            if !waiting.is_empty() || !self.open_a_bundle()? {
                return Ok(waiting);
            }
        }
    }

    /// Marks each record as delivered or rejected. The write is deferred: if it is lost, the
    /// records are only sent again.
    pub(crate) fn acknowledge(&self, answers: &[(Key, bool)], now: Timestamp) -> Result<()> {
        self.write(false, || {
            for (Key(slot, id), taken) in answers {
                self.execute(
                    "UPDATE records SET state = ? WHERE slot = ? AND id = ?",
                    (if *taken { "delivered" } else { "rejected" }, slot, id),
                )?;
            }
            self.execute(
                "DELETE FROM records WHERE state = 'delivered' AND slot < ?",
                [(now - RETENTION_AFTER_DELIVERY).as_second()],
            )?;
            self.put(setting::LAST_DELIVERY, &now)
        })
    }

    /// Requeues the records that are still stored, for a controller that may have lost them or
    /// wrongly rejected them. A slot that a wrong clock called `missed` before its time is freed,
    /// and a result of such a slot is not sent again.
    pub(crate) fn deliver_again(&self, now: Timestamp) -> Result<()> {
        let free = r#"DELETE FROM records WHERE slot > ? AND instr(body, '"outcome":"missed"')"#;
        self.execute(free, [(now + AHEAD).as_second()])?;
        let queue = "UPDATE records SET state = 'waiting' WHERE state IN ('delivered', 'rejected') AND slot <= ?";
        self.execute(queue, [(now + AHEAD).as_second()]).map(drop)
    }

    /// Ends an agent's time as a copy. Its undelivered records are removed, since they are of
    /// slots that were the original's, which may yet deliver its own.
    pub(crate) fn readmit(&self) -> Result<()> {
        self.atomically(|| {
            self.execute("DELETE FROM records WHERE state = 'waiting'", ())?;
            self.execute("DELETE FROM bundles", ())?;
            self.forget(setting::COPY)
        })
    }

    /// Visits every finished record: the bundled ones first, then the rest from oldest to newest.
    /// It holds no lock while `visit` runs, so a slow reader cannot block the agent.
    pub(crate) fn each_record(&self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        self.each_bundled_record(&mut visit)?;
        let sql = "SELECT rowid FROM records WHERE state != 'running' ORDER BY slot, rowid";
        for id in self.rows(sql, (), |row| Ok(row.get::<_, i64>(0)?))? {
            let found = self.rows("SELECT body FROM records WHERE rowid = ?", [id], |row| {
                Ok(body::record(row, 0))
            })?;
            found.into_iter().flatten().try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// Whether any record outside the bundles is waiting for delivery.
    pub(crate) fn has_waiting(&self) -> Result<bool> {
        Ok(self.number("SELECT 1 FROM records WHERE state = 'waiting' LIMIT 1", ())?.is_some())
    }

    /// How many records are waiting, and how many the controller has rejected.
    pub(crate) fn undelivered(&self) -> Result<(u64, u64)> {
        let in_state = |state| self.number("SELECT count(*) FROM records WHERE state = ?", [state]);
        let counts = [
            in_state("waiting")?,
            self.number("SELECT sum(count) FROM bundles", ())?,
            in_state("rejected")?,
        ];
        let [waiting, bundled, rejected] = counts.map(|count| count.unwrap_or(0).unsigned_abs());
        Ok((waiting + bundled, rejected))
    }

    pub(super) fn insert(
        &self,
        record: &Record,
        state: &str,
        unverified: Option<&UnverifiedTime>,
    ) -> Result<()> {
        let sql = "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        let body = body::of(record)?;
        let unverified = unverified.map(serde_json::to_string).transpose()?;
        self.execute(
            sql,
            (
                record.id.as_str(),
                record.slot.as_second(),
                state,
                &body,
                &unverified,
                record.abridged.is_some(),
            ),
        )
        .map(drop)
    }
}
