//! An agent's records, a bounded page at a time.

use std::ops::Range;

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

use super::ClickHouse;
use super::rows::strings;
use crate::storage::records::{PAGE, seconds};

const PAGE_BYTES: usize = 16 << 20;

impl ClickHouse {
    /// All of an agent's records from the start of `slots` until some time, and that time. Those of
    /// one second stay together, so only a page of a single second can exceed the limits.
    pub(crate) async fn bounded_page(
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

/// The second before which a page ends, unless all fits. `sizes` has each row's slot and bytes.
fn page_end(sizes: &[(i64, usize)]) -> Option<i64> {
    let mut total = 0;
    let (_, (slot, _)) = sizes.iter().enumerate().find(|(before, (_, bytes))| {
        total += bytes;
        *before == PAGE || total > PAGE_BYTES
    })?;
    Some((*slot).max(sizes[0].0 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LARGEST: usize = 8 << 20;

    #[test]
    fn a_page_ends_before_the_second_that_would_exceed_its_bytes_or_its_count() {
        assert_eq!(page_end(&[(1, LARGEST), (5, LARGEST)]), None);
        assert_eq!(page_end(&[(1, LARGEST), (5, LARGEST), (9, 1)]), Some(9));
        assert_eq!(page_end(&[(1, LARGEST), (5, LARGEST), (5, 1)]), Some(5));
        let small: Vec<_> = (0..=2000).map(|slot| (slot, 1)).collect();
        assert_eq!(page_end(&small[..2000]), None);
        assert_eq!(page_end(&small), Some(2000));
    }

    #[test]
    fn a_first_second_that_exceeds_the_limits_is_a_page_of_its_own() {
        assert_eq!(page_end(&[(1, LARGEST), (1, LARGEST), (1, LARGEST), (5, 1)]), Some(2));
    }
}
