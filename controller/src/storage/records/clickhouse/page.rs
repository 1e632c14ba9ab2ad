//! An agent's records, a bounded page at a time.

use std::ops::Range;

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

use super::ClickHouse;
use super::rows::strings;
use crate::storage::records::{PAGE, page_end, seconds};

impl ClickHouse {
    pub(super) async fn bounded_page(
        &self,
        agent: &Name,
        slots: Range<Timestamp>,
    ) -> Result<(Vec<Record>, Timestamp)> {
        let [from, to] = seconds(&slots);
        // Duplicates are counted too, which only ends a page early and spares the server a grouping.
        let rows = self.rows([agent], [from, to]);
        let query = format!("SELECT slot, length(json) {rows} ORDER BY slot LIMIT {}", PAGE + 1);
        let sizes = self.connection.text(query).await?;
        let sizes = sizes.lines().map(|line| {
            let (slot, bytes) =
                line.split_once('\t').context("ClickHouse's answer is cut short")?;
            Ok((slot.parse()?, bytes.parse()?))
        });
        let sizes = sizes.collect::<Result<Vec<_>>>()?;
        if sizes.is_empty() {
            return Ok((Vec::new(), slots.end));
        }

        let end = page_end(&sizes).unwrap_or(to);
        let each_id = self.each_id([agent], [from, end]);
        let query =
            format!("SELECT argMax(json, precedence) {each_id} ORDER BY slot FORMAT RowBinary");
        let answer = self.connection.run(query).await?;
        let records = strings(&answer)?.into_iter().map(|[json]| serde_json::from_slice(json));
        let end = if end < to { Timestamp::from_second(end)? } else { slots.end };
        Ok((records.collect::<Result<_, _>>()?, end))
    }
}
