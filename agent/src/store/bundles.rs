//! Bundles: undelivered records that are compressed together to save space.

use std::collections::HashSet;
use std::io::{Read, Write};

use anyhow::Result;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use jiff::Timestamp;
use linegauge_schemas::record::{Record, RecordId};
use rusqlite::Row;
use serde_json::Value;

use super::{Store, json};
use crate::clock::UnverifiedTime;

impl Store {
    pub(super) fn bundle(&self, records: Vec<Record>, unverified: Option<&str>) -> Result<()> {
        let slots = || records.iter().map(|record| record.slot.as_second());
        let Some((first, last)) = slots().min().zip(slots().max()) else { return Ok(()) };
        let row = (first, last, records.len() as u32, unverified, &pack(&records)?);
        self.execute("INSERT INTO bundles VALUES (?, ?, ?, ?, ?)", row).map(drop)
    }

    /// Removes the oldest bundle that meets a condition.
    pub(super) fn take_bundle(
        &self,
        condition: &str,
    ) -> Result<Option<(Option<UnverifiedTime>, Vec<Record>)>> {
        let sql = format!(
            "DELETE FROM bundles WHERE rowid = (SELECT rowid FROM bundles WHERE {condition} ORDER BY last_slot LIMIT 1) RETURNING packed, doubt"
        );
        Ok(self.rows(&sql, (), |row| Ok((json(row, 1), unpack(row))))?.pop())
    }

    /// Puts a bundle's records back in the queue, and returns whether there was one.
    pub(super) fn open_a_bundle(&self) -> Result<bool> {
        if self.number("SELECT 1 FROM bundles WHERE doubt IS NULL LIMIT 1", ())?.is_none() {
            return Ok(false);
        }
        self.atomically(|| {
            let mut records =
                self.take_bundle("doubt IS NULL")?.into_iter().flat_map(|(_, records)| records);
            records.try_for_each(|record| self.insert(&record, "waiting", None)).map(|()| true)
        })
    }

    /// The ids of the bundled records whose slots are in a range.
    pub(super) fn bundled_between(
        &self,
        first: Timestamp,
        last: Timestamp,
    ) -> Result<HashSet<RecordId>> {
        let sql = "SELECT packed FROM bundles WHERE last_slot >= ? AND first_slot <= ?";
        let ids = |row: &Row<'_>| {
            Ok(unpack(row)
                .into_iter()
                .filter(|record| (first..=last).contains(&record.slot))
                .map(|record| record.id)
                .collect::<Vec<_>>())
        };
        Ok(self
            .rows(sql, (first.as_second(), last.as_second()), ids)?
            .into_iter()
            .flatten()
            .collect())
    }

    pub(super) fn each_bundled_record(
        &self,
        mut visit: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        for id in self.rows("SELECT rowid FROM bundles ORDER BY first_slot, rowid", (), |row| {
            Ok(row.get::<_, i64>(0)?)
        })? {
            let found = self
                .rows("SELECT packed FROM bundles WHERE rowid = ?", [id], |row| Ok(unpack(row)))?;
            found.into_iter().flatten().try_for_each(&mut visit)?;
        }
        Ok(())
    }
}

/// Compresses records. The ids are left blank, since they can be derived and would not compress.
fn pack(records: &[Record]) -> Result<Vec<u8>> {
    let mut values = serde_json::to_value(records)?;
    values.as_array_mut().into_iter().flatten().for_each(|record| record["id"] = Value::from(""));
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(&serde_json::to_vec(&values)?)?;
    Ok(encoder.finish()?)
}

/// The records in a row's first column, or none if it is corrupt.
fn unpack(row: &Row<'_>) -> Vec<Record> {
    let packed = row.get_ref(0).ok().and_then(|packed| packed.as_bytes().ok()).unwrap_or_default();
    let mut json = Vec::new();
    let read = GzDecoder::new(packed)
        .read_to_end(&mut json)
        .ok()
        .and_then(|_| serde_json::from_slice(&json).ok());
    let mut records: Vec<Record> = read.unwrap_or_default();
    records.iter_mut().for_each(Record::derive_id);
    records
}
