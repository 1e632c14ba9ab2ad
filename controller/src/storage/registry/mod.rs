//! The registry: agents, plans, tokens and the rest. Secrets that callers show are stored as digests.

mod agents;
mod audit;
mod dates;
mod erasures;
mod instances;
mod keys;
mod labels;
mod lists;
mod not_owed;
mod pairing;
mod plans;
mod roster;
mod sessions;
pub(crate) mod setting;
mod tokens;
mod transfer;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use jiff::{SignedDuration, Timestamp};
use linegauge_sqlite::Format;

pub(crate) use agents::{Admission, Agent, Build, Demanded, Search};
pub(crate) use audit::{Actor, Operation};
pub(crate) use instances::{Instances, Newcomer};
pub(crate) use keys::StoredKey;
pub(crate) use not_owed::{NOT_OWED_BYTES, NOT_OWED_RECORDS};
pub(super) use pairing::{Pairing, RegistryState};

use super::health::WriteHealth;
use super::sql::{Database, Postgres, Row, Sql, values};
use super::sqlite_file::SqliteFile;

const SQLITE_MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/registry-1.sql"),
    include_str!("../../../migrations/registry-2.sql"),
    include_str!("../../../migrations/registry-3.sql"),
    include_str!("../../../migrations/registry-4.sql"),
];
const POSTGRES_MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/postgres-1.sql"),
    include_str!("../../../migrations/postgres-2.sql"),
];

#[derive(Clone)]
pub(crate) struct Registry(Arc<Database>);

impl Registry {
    /// In a file, or with `None` a new one in memory.
    pub(crate) fn in_sqlite(path: Option<&Path>) -> Result<Self> {
        Ok(Self(Database::sqlite(SqliteFile::open(path, Format::new(SQLITE_MIGRATIONS))?).into()))
    }

    /// In a file that is to stay readable by the release that wrote it.
    pub(crate) fn in_sqlite_unmigrated(path: &Path) -> Result<Self> {
        let format = Format::new(SQLITE_MIGRATIONS).as_found_in(path)?;
        Ok(Self(Database::sqlite(SqliteFile::open(Some(path), format)?).into()))
    }

    pub(super) async fn in_postgres(url: &str) -> Result<Self> {
        Ok(Self(Database::postgres(Postgres::open(url, POSTGRES_MIGRATIONS).await?).into()))
    }

    pub(crate) async fn copy_to(&self, path: &Path) -> Result<()> {
        let Some(file) = self.0.file() else { bail!("PostgreSQL has its own tools for backups") };
        file.copy_to(path).await
    }

    pub(super) fn health(&self) -> &WriteHealth {
        &self.0.health
    }

    /// Writes something that controllers keep in memory, and has each of them read it anew.
    async fn amend<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Sql) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.0.write(|sql| setting::new_edition(sql).and_then(|()| work(sql))).await
    }
}

/// `now`, or just after `previous` if the clock has gone back.
fn after(previous: Timestamp, now: Timestamp) -> Timestamp {
    now.max(previous + SignedDuration::from_micros(1))
}
