//! The keys between agents and peers, and which peers have fetched them.

use std::ops::Range;

use anyhow::Result;
use async_trait::async_trait;
use jiff::{SignedDuration, Timestamp};
use rusqlite::Row;

use super::{SqliteRegistry, optional_time, rows, time};
use crate::storage::{Keys, StoredKey};

#[async_trait]
impl Keys for SqliteRegistry {
    async fn keys(&self) -> Result<Vec<StoredKey>> {
        let sql = "SELECT serial, key, created, issued, grace FROM peer_keys ORDER BY serial";
        let key = |row: &Row<'_>| {
            Ok(StoredKey {
                serial: row.get(0)?,
                key: row.get(1)?,
                created: time(row, 2)?,
                issued: optional_time(row, 3)?,
                grace: SignedDuration::from_micros(row.get(4)?),
            })
        };
        self.0.read(move |database| rows(database, sql, [], key)).await
    }

    async fn add_key(
        &self,
        StoredKey { serial, key, created, issued, grace }: StoredKey,
    ) -> Result<bool> {
        let sql = "INSERT INTO peer_keys VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        let (issued, grace) =
            (issued.map(Timestamp::as_microsecond), i64::try_from(grace.as_micros())?);
        self.0.change(sql, (serial, key, created.as_microsecond(), issued, grace)).await
    }

    async fn issue_key(&self, serial: u32, now: Timestamp) -> Result<()> {
        let sql = "UPDATE peer_keys SET issued = coalesce(issued, ?) WHERE serial = ?";
        self.0.change(sql, (now.as_microsecond(), serial)).await.map(drop)
    }

    async fn remove_keys(&self, before: u32) -> Result<()> {
        self.0.change("DELETE FROM peer_keys WHERE serial < ?", [before]).await.map(drop)
    }

    async fn mark_peer_seen(&self, peer: String, now: Timestamp) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO peers VALUES (?, ?)";
        self.0.change(sql, (peer, now.as_microsecond())).await.map(drop)
    }

    async fn has_peer_last_seen(&self, during: Range<Timestamp>) -> Result<bool> {
        let sql = "SELECT 1 FROM peers WHERE last_seen >= ? AND last_seen < ?";
        let bounds = [during.start, during.end].map(Timestamp::as_microsecond);
        self.0.read(move |database| Ok(database.prepare_cached(sql)?.exists(bounds)?)).await
    }
}
