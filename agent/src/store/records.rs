//! The agent's ledger, which is also its queue of records to deliver.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::record::{Record, RecordId};
use serde_json::Value;

use super::{Store, setting};
use crate::scheduler::Cursor;

/// How long a record stays on the gateway once the controller has it.
const KEPT_AFTER_DELIVERY: SignedDuration = SignedDuration::from_hours(7 * 24);

impl Store {
    pub(crate) fn has_record(&self, id: &RecordId) -> Result<bool> {
        Ok(self
            .database
            .prepare_cached("SELECT 1 FROM records WHERE id = ?")?
            .exists([id.as_str()])?)
    }

    /// Stores slots that did not run. A slot that has a record keeps it.
    pub(crate) fn settle(&self, settled: &[(Record, Cursor)]) -> Result<()> {
        self.atomically(|| {
            settled.iter().try_for_each(|(record, cursor)| {
                self.insert(record, "waiting")?;
                self.move_cursor(cursor)
            })
        })
    }

    /// Stores the record that stands if the test that is about to start never finishes.
    pub(crate) fn begin(&self, record: &Record) -> Result<()> {
        self.insert(record, "running")
    }

    /// Takes back [`begin`](Self::begin) for a test that did not start after all.
    pub(crate) fn withdraw(&self, id: &RecordId) -> Result<()> {
        self.execute("DELETE FROM records WHERE id = ? AND state = 'running'", [id.as_str()])
    }

    pub(crate) fn finish(&self, record: &Record, cursor: &Cursor, sent_bytes: u64) -> Result<()> {
        self.atomically(|| {
            self.execute("UPDATE records SET state = 'waiting', body = ? WHERE id = ?", (serde_json::to_string(record)?, record.id.as_str()))?;
            let sql = "INSERT INTO usage VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = bytes + ?3";
            let bytes = sent_bytes.min(1 << 50) as i64;
            self.execute(sql, (record.plan.as_ref().map(Name::as_str), month(record.slot), bytes))?;
            self.move_cursor(cursor)
        })
    }

    /// Lets the record of a test that was cut off stand.
    pub(crate) fn close_interrupted(&self) -> Result<()> {
        self.execute("UPDATE records SET state = 'waiting' WHERE state = 'running'", [])
    }

    /// The bytes that a plan has sent in the month of `slot`.
    pub(crate) fn usage(&self, plan: &Name, slot: Timestamp) -> Result<u64> {
        let sql = "SELECT bytes FROM usage WHERE plan = ? AND month = ?";
        Ok(self
            .rows(sql, (plan.as_str(), month(slot)), |row| {
                Ok(row.get::<_, i64>(0)?.unsigned_abs())
            })?
            .pop()
            .unwrap_or(0))
    }

    /// The oldest undelivered records with their ids, within both limits but at least one.
    pub(crate) fn waiting(&self, most: u32, most_bytes: usize) -> Result<Vec<(String, Value)>> {
        let mut query = self.database.prepare_cached(
            "SELECT id, body FROM records WHERE state = 'waiting' ORDER BY slot LIMIT ?",
        )?;
        let mut rows = query.query([most])?;
        let (mut waiting, mut total) = (Vec::new(), 0);
        while let Some(row) = rows.next()? {
            let text = row.get_ref(1)?.as_str()?;
            total += text.len();
            if total > most_bytes && !waiting.is_empty() {
                break;
            }
            // A damaged record is sent as null, so that it is rejected and blocks nothing.
            waiting.push((row.get(0)?, serde_json::from_str(text).unwrap_or_default()));
        }
        Ok(waiting)
    }

    /// Notes the controller's answer for each id: whether it took the record.
    pub(crate) fn acknowledge(
        &self,
        answers: impl Iterator<Item = (String, bool)>,
        now: Timestamp,
    ) -> Result<()> {
        self.atomically(|| {
            for (id, taken) in answers {
                self.execute(
                    "UPDATE records SET state = ? WHERE id = ?",
                    (if taken { "delivered" } else { "rejected" }, id),
                )?;
            }
            self.execute(
                "DELETE FROM records WHERE state = 'delivered' AND slot < ?",
                [(now - KEPT_AFTER_DELIVERY).as_second()],
            )?;
            self.put(setting::LAST_DELIVERY, &now)
        })
    }

    /// Every finished record, oldest first.
    pub(crate) fn each_record(&self, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        let sql = "SELECT body FROM records WHERE state != 'running' ORDER BY slot, rowid";
        self.rows(sql, [], |row| visit(serde_json::from_str(row.get_ref(0)?.as_str()?)?)).map(drop)
    }

    pub(crate) fn count_in_state(&self, state: &str) -> Result<u32> {
        Ok(self.database.query_row(
            "SELECT count(*) FROM records WHERE state = ?",
            [state],
            |row| row.get(0),
        )?)
    }

    fn insert(&self, record: &Record, state: &str) -> Result<()> {
        let row =
            (record.id.as_str(), record.slot.as_second(), state, serde_json::to_string(record)?);
        self.execute("INSERT INTO records VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", row)
    }
}

fn month(slot: Timestamp) -> String {
    slot.strftime("%Y-%m").to_string()
}
