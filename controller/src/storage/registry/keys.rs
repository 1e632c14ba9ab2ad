//! The keys between agents and peers, and which peers have fetched them.

use std::ops::Range;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};

use super::audit::Operation;
use super::{Registry, Row, Sql, setting, values};

/// A key between agents and peers.
#[derive(Clone)]
pub(crate) struct StoredKey {
    pub(crate) serial: u32,
    pub(crate) key: String,
    pub(crate) created: Timestamp,
    pub(crate) issued: Option<Timestamp>,
    /// How long earlier keys last once this is issued.
    pub(crate) grace: SignedDuration,
}

impl Registry {
    /// The keys, oldest first.
    pub(crate) async fn keys(&self) -> Result<Vec<StoredKey>> {
        let key = |row: &Row| {
            Ok(StoredKey {
                serial: row.number(0)?,
                key: row.parse(1)?,
                created: row.time(2)?,
                issued: row.optional(3, Row::time)?,
                grace: SignedDuration::from_micros(row.number(4)?),
            })
        };
        self.0
            .list(
                "SELECT serial, key, created, issued, grace FROM peer_keys ORDER BY serial",
                [],
                key,
            )
            .await
    }

    /// Adds the controller's first key, unless another controller just has.
    pub(crate) async fn add_first_key(&self, key: StoredKey) -> Result<()> {
        self.amend(|sql| add(sql, key)).await.map(drop)
    }

    pub(crate) async fn issue_key(&self, serial: u32, now: Timestamp) -> Result<()> {
        let update = "UPDATE peer_keys SET issued = coalesce(issued, ?1) WHERE serial = ?2";
        self.amend(move |sql| sql.execute(update, &values![now, serial])).await.map(drop)
    }

    /// Removes the keys before a serial number.
    pub(crate) async fn remove_keys(&self, before: u32) -> Result<()> {
        self.amend(move |sql| {
            sql.execute("DELETE FROM peer_keys WHERE serial < ?1", &values![before])
        })
        .await
        .map(drop)
    }

    /// Notes that a peer has fetched the keys.
    pub(crate) async fn mark_peer_seen(&self, peer: String, now: Timestamp) -> Result<()> {
        let upsert =
            "INSERT INTO peers VALUES (?1, ?2) ON CONFLICT (peer) DO UPDATE SET last_seen = ?2";
        self.0.change(upsert, values![peer, now]).await.map(drop)
    }

    pub(crate) async fn has_peer_last_seen(&self, during: Range<Timestamp>) -> Result<bool> {
        let query = "SELECT peer FROM peers WHERE last_seen >= ?1 AND last_seen < ?2";
        Ok(!self.0.list(query, values![during.start, during.end], |_| Ok(())).await?.is_empty())
    }
}

impl Operation<'_> {
    /// Returns whether the key's serial number was free.
    pub(crate) fn add_key(&self, key: StoredKey) -> Result<bool> {
        setting::new_edition(self.sql)?;
        add(self.sql, key)
    }
}

fn add(
    sql: &dyn Sql,
    StoredKey { serial, key, created, issued, grace }: StoredKey,
) -> Result<bool> {
    let row = values![serial, key, created, issued, i64::try_from(grace.as_micros())?];
    sql.execute("INSERT INTO peer_keys VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING", &row)
}
