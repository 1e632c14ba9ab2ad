//! The records in ClickHouse, in SQL that versions 18 and 26 both take.
//!
//! An insert cannot refuse a duplicate, so each is checked for first. Two controllers can still
//! race, or a replica can lag, so every query also keeps only the first record of an id, and merges
//! remove the others in time. Names and ids are safe in quotes, since they have no special character.

mod connection;
mod migrations;
mod notes;
mod page;
mod rows;
mod survey;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;
use tokio::time::Instant;

use super::{RecordStore, StoredRecord, Tallies, seconds};
use crate::threads::lock;
use connection::Connection;
use rows::{put_number, put_string, strings};

/// Each insert makes a part on disk, and a server that gets many a second falls behind in merging.
const PACE: Duration = Duration::from_millis(250);
/// A partition is a week of slots, from Thursday in UTC.
const WEEK: i64 = 7 * 86_400;
/// A server takes at most 100 partitions in one insert.
const WEEKS_AT_ONCE: usize = 50;
/// A server takes at most 50,000 values in one query.
const IDS_AT_ONCE: usize = 10_000;
const REMOVAL_TIMEOUT: Duration = Duration::from_mins(10);

pub(crate) struct ClickHouse {
    connection: Connection,
    /// The table to read and write, which in a cluster reaches every shard. Its name has the version.
    table: String,
    /// The table that holds the rows, with the clause that alters it on every server.
    parts: String,
    /// Whether an insert waits for several replicas.
    has_quorum: bool,
    added: Mutex<Tallies>,
}

impl ClickHouse {
    pub(crate) async fn open(url: &str) -> Result<Self> {
        let connection = Connection::new(url)?;
        migrations::migrate(&connection).await?;
        let database = &connection.database;
        let table = format!("`{database}`.records_1");
        let parts = migrations::parts_table(&connection);
        let parts = format!("`{database}`.{parts} {}", connection.on_cluster());
        // The URL or the user's profile may set it, to a number or to `auto`.
        let query = "SELECT value FROM system.settings WHERE name = 'insert_quorum'";
        let has_quorum = !matches!(&*connection.text(query.into()).await?, "0" | "1");
        Ok(Self { connection, table, parts, has_quorum, added: Mutex::default() })
    }

    /// The servers rewrite their parts in the background, so this waits until the records are gone.
    async fn remove(&self, condition: &str) -> Result<()> {
        let began = Instant::now();
        let count = format!("SELECT uniq(id) FROM {} WHERE {condition}", self.table);
        let mut left_at_mutation = 0;
        while let left @ 1u64.. = self.connection.text(count.clone()).await?.parse()? {
            // A batch that was on its way may have come since the mutation was issued.
            if left != std::mem::replace(&mut left_at_mutation, left) {
                let delete = format!("ALTER TABLE {} DELETE WHERE {condition}", self.parts);
                self.connection.alter(delete, &[]).await?;
            }
            ensure!(
                began.elapsed() < REMOVAL_TIMEOUT,
                "ClickHouse has not finished removing the records"
            );
            tokio::time::sleep(PACE).await;
        }
        Ok(())
    }

    /// The part of a query that finds some agents' rows.
    fn rows<'a>(&self, agents: impl IntoIterator<Item = &'a Name>, [from, to]: [i64; 2]) -> String {
        let agents: Vec<_> = agents.into_iter().map(Name::as_str).collect();
        format!(
            "FROM {} WHERE agent IN ('{}') AND slot >= {from} AND slot < {to}",
            self.table,
            agents.join("', '")
        )
    }

    /// The same, with one row for each id.
    fn each_id<'a>(&self, agents: impl IntoIterator<Item = &'a Name>, slots: [i64; 2]) -> String {
        self.rows(agents, slots) + " GROUP BY agent, slot, id"
    }

    /// Runs a query that gives a string for each of some agents, and puts those in the agents' order.
    async fn for_each_agent(&self, agents: &[Name], query: String) -> Result<Vec<Vec<u8>>> {
        let answer = self.connection.run(query + " GROUP BY agent FORMAT RowBinary").await?;
        let found: HashMap<_, _> =
            strings(&answer)?.into_iter().map(|[agent, value]| (agent, value)).collect();
        Ok(agents
            .iter()
            .map(|agent| found.get(agent.as_str().as_bytes()).copied().unwrap_or_default().to_vec())
            .collect())
    }

    /// Which of some records, in order of their slots, it has already.
    async fn stored_ids(&self, records: &[&StoredRecord]) -> Result<Vec<Vec<u8>>> {
        let agents: BTreeSet<_> = records.iter().map(|record| &record.agent).collect();
        let ids: Vec<_> = records.iter().map(|record| record.id.as_str()).collect();
        let rows = self.rows(agents, [records[0].slot, records[records.len() - 1].slot + 1]);
        let answer = self
            .connection
            .run(format!("SELECT id {rows} AND id IN ('{}') FORMAT RowBinary", ids.join("', '")))
            .await?;
        Ok(strings(&answer)?.into_iter().map(|[id]| id.to_vec()).collect())
    }

    /// Each record comes with whether it is new.
    async fn insert(&self, records: &[&[(&StoredRecord, bool)]]) -> Result<()> {
        let mut statement = format!("INSERT INTO {} FORMAT RowBinary\n", self.table).into_bytes();
        let precedence = i64::MAX - Timestamp::now().as_microsecond();
        for (record, is_new) in records.iter().copied().flatten() {
            let StoredRecord { agent, slot, id, kind, brief, json, .. } = record;
            put_string(&mut statement, agent.as_str());
            put_number(&mut statement, *slot);
            put_string(&mut statement, id.as_str());
            // A further copy never displaces the first, whatever the clocks say.
            put_number(&mut statement, if *is_new { precedence } else { precedence / 2 });
            for string in [
                kind.outcome.as_str().as_bytes(),
                kind.reason.as_bytes(),
                kind.method.as_bytes(),
                brief,
                json.as_bytes(),
            ] {
                put_string(&mut statement, string);
            }
        }
        // A server that takes a retried insert for a duplicate may not wait for its quorum.
        let settings: &[_] = if self.has_quorum { &[("insert_deduplicate", "0")] } else { &[] };
        self.connection.insert(statement, settings).await
    }
}

#[async_trait]
impl RecordStore for ClickHouse {
    async fn add(&self, records: Vec<StoredRecord>) -> Result<Vec<bool>> {
        let mut in_order: Vec<_> = records.iter().collect();
        in_order.sort_by_key(|record| record.slot);
        let mut known = HashSet::new();
        for some in in_order.chunks(IDS_AT_ONCE) {
            known.extend(self.stored_ids(some).await?);
        }
        let are_new: Vec<_> =
            records.iter().map(|record| known.insert(record.id.as_str().into())).collect();

        // Rows show before their quorum is met, and stay if it never is. So to have found a record
        // says nothing of its copies, and only another insert can.
        let all = || records.iter().zip(are_new.iter().copied());
        let mut rows: Vec<_> = all().filter(|(_, is_new)| *is_new || self.has_quorum).collect();
        rows.sort_by_key(|(record, _)| record.slot);
        let weeks: Vec<_> =
            rows.chunk_by(|(a, _), (b, _)| a.slot / WEEK == b.slot / WEEK).collect();
        for some in weeks.chunks(WEEKS_AT_ONCE) {
            self.insert(some).await?;
        }
        let mut added = lock(&self.added);
        for (record, _) in all().filter(|(record, is_new)| *is_new && !record.is_superseded) {
            *added.entry(record.kind.clone()).or_default() += 1;
        }
        Ok(are_new)
    }

    fn pace(&self) -> Duration {
        PACE
    }

    async fn page(
        &self,
        agent: &Name,
        slots: Range<Timestamp>,
    ) -> Result<(Vec<Record>, Timestamp)> {
        self.bounded_page(agent, slots).await
    }

    async fn briefs(&self, agents: Vec<Name>, slots: Range<Timestamp>) -> Result<Vec<Vec<u8>>> {
        let firsts = format!(
            "SELECT agent, argMax(brief, precedence) AS first_brief {}",
            self.each_id(&agents, seconds(&slots))
        );
        self.for_each_agent(
            &agents,
            format!("SELECT agent, arrayStringConcat(groupArray(first_brief)) FROM ({firsts})"),
        )
        .await
    }

    async fn counts(&self, agents: Vec<Name>) -> Result<Vec<u64>> {
        let ids = format!(
            "SELECT agent {}",
            self.each_id(&agents, seconds(&(Timestamp::MIN..Timestamp::MAX)))
        );
        let counts = self
            .for_each_agent(&agents, format!("SELECT agent, toString(count()) FROM ({ids})"))
            .await?;
        counts
            .into_iter()
            .map(|digits| Ok(format!("0{}", String::from_utf8(digits)?).parse()?))
            .collect()
    }

    async fn erase(&self, agent: &Name) -> Result<()> {
        self.remove(&format!("agent = '{agent}'")).await
    }

    async fn expire(&self, before: Timestamp) -> Result<()> {
        let end = before.as_second() / WEEK * WEEK;
        let weeks = self
            .connection
            .run(format!(
                "SELECT DISTINCT intDiv(slot, {WEEK}) FROM {} WHERE slot < {end}",
                self.table
            ))
            .await?;
        for week in str::from_utf8(&weeks)?.lines() {
            self.connection
                .alter(
                    format!("ALTER TABLE {} DROP PARTITION {}", self.parts, week.parse::<i64>()?),
                    &[],
                )
                .await?;
        }
        Ok(())
    }

    async fn remove_from(&self, first: Timestamp) -> Result<()> {
        self.remove(&format!("slot >= {}", first.as_second())).await
    }

    /// A row could only be replaced by inserting it again, which could undo an erasure or expiry.
    async fn remake_briefs(&self) -> Result<()> {
        Ok(())
    }

    async fn tallies(&self) -> Result<Tallies> {
        Ok(lock(&self.added).clone())
    }

    async fn note(&self, name: &'static str) -> Result<Option<String>> {
        notes::get(&self.connection, name).await
    }

    async fn put_note(&self, name: &'static str, value: String) -> Result<()> {
        notes::put(&self.connection, name, &value).await
    }

    async fn check(&self) -> Result<()> {
        self.connection
            .run(format!("SELECT count() FROM {} WHERE agent = ''", self.table))
            .await
            .map(drop)
    }
}
