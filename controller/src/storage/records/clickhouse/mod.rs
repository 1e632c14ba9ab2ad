//! The records in ClickHouse, in SQL that versions 18 and 26 both take.
//!
//! An insert cannot refuse a duplicate, so each is checked for first. Two controllers can still
//! race, or a replica can lag, so every query also keeps only the first record of an id, and merges
//! remove the others in time. Names and ids are safe in quotes, since they have no special character.

mod connection;
mod rows;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::record::Record;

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
const ERASURE_TIMEOUT: Duration = Duration::from_mins(10);

/// `precedence` is higher the earlier a record came. The kind is for people's own queries.
const COLUMNS: &str = "agent String, slot Int64, id String, precedence UInt64, outcome String, reason String, method String, brief String, json String";

pub(crate) struct ClickHouse {
    connection: Connection,
    /// The table to read and write, which in a cluster reaches every shard. Its name has the version.
    table: String,
    /// The table that holds the rows, with the clause that alters it on every server.
    parts: String,
    added: Mutex<Tallies>,
}

impl ClickHouse {
    pub(crate) async fn open(url: &str) -> Result<Self> {
        let connection = Connection::new(url)?;
        let Connection { database, cluster, .. } = &connection;
        let table = format!("`{database}`.records_1");
        let layout = format!(
            "PARTITION BY intDiv(slot, {WEEK}) ORDER BY (agent, slot, id) SETTINGS index_granularity = 1024"
        );
        let (parts, statements) = match cluster {
            None => (
                table.clone(),
                vec![
                    format!("CREATE DATABASE IF NOT EXISTS `{database}`"),
                    format!(
                        "CREATE TABLE IF NOT EXISTS {table} ({COLUMNS}) ENGINE = ReplacingMergeTree(precedence) {layout}"
                    ),
                ],
            ),
            Some(cluster) => {
                let (everywhere, path) = (
                    format!("ON CLUSTER `{cluster}`"),
                    format!("/clickhouse/tables/{{shard}}/{database}/records_1"),
                );
                let parts = format!("{table}_shard {everywhere}");
                (
                    parts.clone(),
                    vec![
                        format!("CREATE DATABASE IF NOT EXISTS `{database}` {everywhere}"),
                        format!(
                            "CREATE TABLE IF NOT EXISTS {parts} ({COLUMNS}) ENGINE = ReplicatedReplacingMergeTree('{path}', '{{replica}}', precedence) {layout}"
                        ),
                        format!(
                            "CREATE TABLE IF NOT EXISTS {table} {everywhere} ({COLUMNS}) ENGINE = Distributed('{cluster}', '{database}', 'records_1_shard', sipHash64(agent))"
                        ),
                    ],
                )
            }
        };
        // Those statements wait for every server, so they would keep a controller from starting while one is down.
        let found = connection.run(format!("SELECT name FROM system.tables WHERE database = '{database}' AND name = 'records_1'")).await?;
        for statement in statements.into_iter().filter(|_| found.is_empty()) {
            connection.run(statement).await?;
        }
        Ok(Self { connection, table, parts, added: Mutex::default() })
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

    async fn insert(&self, records: &[&[&StoredRecord]]) -> Result<()> {
        let mut statement = format!("INSERT INTO {} FORMAT RowBinary\n", self.table).into_bytes();
        let precedence = i64::MAX - Timestamp::now().as_microsecond();
        for StoredRecord { agent, slot, id, kind, brief, json } in records.iter().copied().flatten()
        {
            put_string(&mut statement, agent.as_str());
            put_number(&mut statement, *slot);
            put_string(&mut statement, id.as_str());
            put_number(&mut statement, precedence);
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
        self.connection.run(statement).await.map(drop)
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

        let mut new: Vec<_> = records
            .iter()
            .zip(&are_new)
            .filter_map(|(record, is_new)| is_new.then_some(record))
            .collect();
        new.sort_by_key(|record| record.slot);
        let weeks: Vec<_> = new.chunk_by(|a, b| a.slot / WEEK == b.slot / WEEK).collect();
        for some in weeks.chunks(WEEKS_AT_ONCE) {
            self.insert(some).await?;
        }
        let mut added = lock(&self.added);
        new.iter().for_each(|record| *added.entry(record.kind.clone()).or_default() += 1);
        Ok(are_new)
    }

    fn pace(&self) -> Duration {
        PACE
    }

    async fn records(
        &self,
        agent: &Name,
        slots: Range<Timestamp>,
        limit: usize,
    ) -> Result<Vec<Record>> {
        let each_id = self.each_id([agent], seconds(&slots));
        let answer = self.connection.run(format!("SELECT argMax(json, precedence) {each_id} ORDER BY slot LIMIT {limit} FORMAT RowBinary")).await?;
        strings(&answer)?.into_iter().map(|[json]| Ok(serde_json::from_slice(json)?)).collect()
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

    /// The servers rewrite their parts in the background, so this waits until the records are gone.
    async fn erase(&self, agent: &Name) -> Result<()> {
        let began = Instant::now();
        let mut left_at_mutation = 0;
        while let [left @ (1..)] = self.counts(vec![agent.clone()]).await?[..] {
            // A batch that was on its way may have come since the mutation was issued.
            if left != std::mem::replace(&mut left_at_mutation, left) {
                self.connection
                    .alter(format!("ALTER TABLE {} DELETE WHERE agent = '{agent}'", self.parts))
                    .await?;
            }
            ensure!(
                began.elapsed() < ERASURE_TIMEOUT,
                "ClickHouse has not finished removing the records"
            );
            tokio::time::sleep(PACE).await;
        }
        Ok(())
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
                .alter(format!(
                    "ALTER TABLE {} DROP PARTITION {}",
                    self.parts,
                    week.parse::<i64>()?
                ))
                .await?;
        }
        Ok(())
    }

    /// A row could only be replaced by inserting it again, which could undo an erasure or expiry.
    async fn remake_briefs(&self) -> Result<()> {
        Ok(())
    }

    async fn tallies(&self) -> Result<Tallies> {
        Ok(lock(&self.added).clone())
    }

    async fn note(&self, _: &'static str) -> Result<Option<String>> {
        anyhow::bail!("ClickHouse has no table of notes")
    }

    async fn put_note(&self, _: &'static str, _: String) -> Result<()> {
        anyhow::bail!("ClickHouse has no table of notes")
    }

    async fn check(&self) -> Result<()> {
        self.connection
            .run(format!("SELECT count() FROM {} WHERE agent = ''", self.table))
            .await
            .map(drop)
    }
}
