//! The encoding of a record in the column `body`.
//!
//! A record with a result is deflated with a preset dictionary of the strings that records share.
//! That shrinks a latency record to a quarter, where plain deflate would save little.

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

/// The JSON in a column; `None` if it is corrupt.
pub(super) fn json(row: &Row<'_>, column: usize) -> Option<Vec<u8>> {
    let packed = match row.get_ref(column).ok()? {
        ValueRef::Blob(packed) => packed,
        plain => return plain.as_bytes().ok().map(<[u8]>::to_vec),
    };
    // The header of a stored (uncompressed) deflate block, which feeds the dictionary to the
    // decoder.
    let [low, high] = (DICTIONARY.len() as u16).to_le_bytes();
    let start = [0, low, high, !low, !high];
    let mut whole = Vec::new();
    DeflateDecoder::new(start.chain(DICTIONARY).chain(packed)).read_to_end(&mut whole).ok()?;
    Some(whole.split_off(DICTIONARY.len()))
}

pub(super) fn record(row: &Row<'_>, column: usize) -> Option<Record> {
    serde_json::from_slice(&json(row, column)?).ok()
}
