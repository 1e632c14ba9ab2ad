//! A record as the column `body` holds it.
//!
//! One that has a result is deflated as if it followed a text of the words that records share. That
//! takes a latency test's to a quarter, where deflating it alone would save little.

use std::io::{Read, Write};

use anyhow::Result;
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use linegauge_schemas::record::Record;
use rusqlite::Row;
use rusqlite::types::{Value, ValueRef};

/// It is part of the store's format, and must never change.
const DICTIONARY: &[u8] = include_bytes!("../../migrations/agent-3.dictionary");

pub(super) fn of(record: &Record) -> Result<Value> {
    let json = serde_json::to_string(record)?;
    if record.result.is_none() {
        return Ok(json.into());
    }
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(DICTIONARY)?;
    encoder.flush()?;
    encoder.get_mut().clear();
    encoder.write_all(json.as_bytes())?;
    Ok(encoder.finish()?.into())
}

/// The JSON in a column, unless it has been garbled.
pub(super) fn json(row: &Row<'_>, column: usize) -> Option<Vec<u8>> {
    let packed = match row.get_ref(column).ok()? {
        ValueRef::Blob(packed) => packed,
        plain => return plain.as_bytes().ok().map(<[u8]>::to_vec),
    };
    // The start of a deflate block that holds so many bytes as they are.
    let [low, high] = (DICTIONARY.len() as u16).to_le_bytes();
    let start = [0, low, high, !low, !high];
    let mut whole = Vec::new();
    DeflateDecoder::new(start.chain(DICTIONARY).chain(packed)).read_to_end(&mut whole).ok()?;
    Some(whole.split_off(DICTIONARY.len()))
}

pub(super) fn record(row: &Row<'_>, column: usize) -> Option<Record> {
    serde_json::from_slice(&json(row, column)?).ok()
}
