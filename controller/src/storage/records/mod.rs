//! What is asked of a store of records.

mod clickhouse;
mod sqlite;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::{Outcome, Reason, Record, RecordId};

pub(super) use clickhouse::ClickHouse;
pub(crate) use sqlite::SqliteRecords;

/// How many of an agent's records are read at once, and how many bytes of them.
const PAGE: usize = 2000;
const PAGE_BYTES: usize = 16 << 20;

/// What records are counted by. A reason or a method from a later release is `other`, so that an
/// agent cannot make up kinds without end.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Kind {
    pub(crate) outcome: Outcome,
    /// Empty if there is none.
    pub(crate) reason: String,
    pub(crate) method: String,
}

impl Kind {
    fn new(outcome: Outcome, reason: Option<&Reason>, method: &Method) -> Self {
        let reason = match reason {
            Some(Reason::Other(_)) => "other",
            known => known.map_or("", Reason::as_str),
        };
        Self { outcome, reason: reason.to_owned(), method: method.label().to_owned() }
    }
}

pub(crate) type Tallies = BTreeMap<Kind, u64>;

/// A record that is ready to be stored.
pub(crate) struct StoredRecord {
    agent: Name,
    slot: i64,
    id: RecordId,
    kind: Kind,
    /// A superseded record is in no tally.
    is_superseded: bool,
    brief: Vec<u8>,
    json: String,
}

impl StoredRecord {
    /// `json` is the text that the record was read from.
    pub(crate) fn new(record: &Record, json: String) -> Self {
        Self {
            agent: record.agent.clone(),
            slot: record.slot.as_second(),
            id: record.id.clone(),
            kind: Kind::new(record.outcome, record.reason.as_ref(), &record.method),
            is_superseded: record.superseded,
            brief: linegauge_report::pack(record),
            json,
        }
    }
}

/// The records that agents have sent. Of those with one id, the first stands.
#[async_trait]
pub(crate) trait RecordStore: Send + Sync {
    /// Stores records, and says of each whether it was new. After a failure some may be stored.
    async fn add(&self, records: Vec<StoredRecord>) -> Result<Vec<bool>>;

    /// The least time that should pass between the starts of two such calls.
    fn pace(&self) -> Duration {
        Duration::ZERO
    }

    /// All of an agent's records from the start of `slots` until some time, and that time. Those of
    /// one second stay together, so only a page of a single second can exceed the limits.
    async fn page(&self, agent: &Name, slots: Range<Timestamp>)
    -> Result<(Vec<Record>, Timestamp)>;

    /// For each agent, the joined briefs of its records with nominal times in `slots`.
    async fn briefs(&self, agents: Vec<Name>, slots: Range<Timestamp>) -> Result<Vec<Vec<u8>>>;

    /// How many records each agent has.
    async fn counts(&self, agents: Vec<Name>) -> Result<Vec<u64>>;

    /// Removes all of an agent's records.
    async fn erase(&self, agent: &Name) -> Result<()>;

    /// Removes records from before a time, as far as the store's layout makes that cheap.
    async fn expire(&self, before: Timestamp) -> Result<()>;

    /// Removes the records of all slots from a time on.
    async fn remove_from(&self, first: Timestamp) -> Result<()>;

    /// Makes the briefs of an earlier release again from their records, where the store can do that
    /// in place. Reports read both kinds meanwhile.
    async fn remake_briefs(&self) -> Result<()>;

    /// Counts of what has been added, which name no agent and outlast removals. Where controllers
    /// share the store, each has its own, and they add up.
    async fn tallies(&self) -> Result<Tallies>;

    /// A single value that the store keeps about itself.
    async fn note(&self, name: &'static str) -> Result<Option<String>>;

    async fn put_note(&self, name: &'static str, value: String) -> Result<()>;

    /// Fails unless the store answers.
    async fn check(&self) -> Result<()>;
}

/// The second before which a page ends, unless all fits. `sizes` has the slot and the bytes of each
/// of the first records, up to one more than a page holds.
fn page_end(sizes: &[(i64, usize)]) -> Option<i64> {
    let mut total = 0;
    let (_, (slot, _)) = sizes.iter().enumerate().find(|(before, (_, bytes))| {
        total += bytes;
        *before == PAGE || total > PAGE_BYTES
    })?;
    Some((*slot).max(sizes[0].0 + 1))
}

/// Slots are whole seconds, so a bound between two of them is as good as the later.
fn seconds(slots: &Range<Timestamp>) -> [i64; 2] {
    [slots.start, slots.end]
        .map(|bound| bound.as_second() + i64::from(bound.subsec_nanosecond() > 0))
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
