//! The ledger in other people's formats, an entry at a time. Every slot is included, run or not.

mod flat;
mod lmap;
mod pseudonym;
mod usac;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::ExportFormat;
use linegauge_schemas::methods::Method;

pub use pseudonym::Pseudonyms;

use crate::Entry;

/// Writes one file, in pieces.
pub struct Exporter {
    format: ExportFormat,
    method: Option<Method>,
    is_empty: bool,
}

impl Exporter {
    /// An export of one method's slots, or all.
    pub fn new(format: ExportFormat, method: Option<Method>) -> Self {
        Self { format, method, is_empty: true }
    }

    /// The file's media type.
    pub fn media_type(&self) -> &'static str {
        match self.format {
            ExportFormat::Jsonl => "application/x-ndjson",
            ExportFormat::Rfc8194 => "application/yang-data+json",
            _ => "text/csv; charset=utf-8",
        }
    }

    /// What comes before the first entry. `only` is the agent, if the export is of just one.
    pub fn beginning(&self, only: Option<&Name>, now: Timestamp) -> Vec<u8> {
        match self.format {
            ExportFormat::Csv => flat::header(),
            ExportFormat::UsacSpeed => usac::SPEED_HEADER.into(),
            ExportFormat::UsacLatency => usac::LATENCY_HEADER.into(),
            ExportFormat::Rfc8194 => lmap::beginning(only, now),
            _ => Vec::new(),
        }
    }

    /// Appends an entry, if it belongs in the file. Only JSON lines have a record as it was sent.
    pub fn write(&mut self, entry: &Entry<'_>, output: &mut Vec<u8>) -> Result<()> {
        if self.method.as_ref().is_some_and(|method| *method != entry.record.method) {
            return Ok(());
        }
        let is_first = std::mem::take(&mut self.is_empty);
        let record = entry.record.screened();
        let screened = &Entry { record: &record, ..*entry };
        match self.format {
            ExportFormat::Csv => output.extend(flat::row(screened)),
            ExportFormat::UsacSpeed => output.extend(usac::speed_rows(screened)),
            ExportFormat::UsacLatency => output.extend(usac::latency_row(screened)),
            ExportFormat::Rfc8194 => {
                output.extend_from_slice(if is_first { b"\n" } else { b",\n" });
                serde_json::to_writer(output, &lmap::result(screened))?;
            }
            _ => {
                let mut line = serde_json::to_value(entry.record)?;
                line["labels"] = serde_json::to_value(entry.labels)?;
                serde_json::to_writer(&mut *output, &line)?;
                output.push(b'\n');
            }
        }
        Ok(())
    }

    /// What comes after the last.
    pub fn ending(&self) -> Vec<u8> {
        if self.format == ExportFormat::Rfc8194 { lmap::ENDING.into() } else { Vec::new() }
    }
}
