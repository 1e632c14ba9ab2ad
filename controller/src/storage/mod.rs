//! The two stores. The registry is small and needs transactions; the records are many and only
//! ever added to. They may live in different engines, so nothing joins them.

mod job;
mod records;
mod registry;
mod sql;
mod sqlite_file;
mod trust;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

pub(crate) use records::{RecordStore, SqliteRecords, StoredRecord};
pub(crate) use registry::{
    Actor, Admission, Agent, Build, Demanded, Operation, Registry, Search, StoredKey, setting,
};

use records::ClickHouse;

pub(crate) const REGISTRY_FILE: &str = "registry.db";
pub(crate) const RECORDS_FILE: &str = "records.db";

/// Whether a controller has kept its data in this folder.
pub fn has_data(folder: &Path) -> bool {
    folder.join(REGISTRY_FILE).exists()
}

/// The open stores.
#[derive(Clone)]
pub(crate) struct Stores {
    pub(crate) registry: Registry,
    pub(crate) records: Arc<dyn RecordStore>,
}

/// Where a controller keeps everything.
#[derive(Clone)]
#[non_exhaustive]
pub enum Storage {
    /// In SQLite, for one controller.
    Folder(PathBuf),
    /// In servers that any number of controllers share.
    Cluster {
        /// PostgreSQL's URL.
        registry: String,
        /// ClickHouse's URL.
        records: String,
    },
    /// Nowhere, for a simulation.
    Memory,
}

impl Storage {
    pub(crate) async fn open(&self) -> Result<Stores> {
        if let Self::Cluster { registry, records } = self {
            let registry =
                Registry::in_postgres(registry).await.context("cannot use PostgreSQL")?;
            let records = ClickHouse::open(records).await.context("cannot use ClickHouse")?;
            return Ok(Stores { registry, records: Arc::new(records) });
        }
        let file = |name| self.folder().map(|folder| folder.join(name));
        let registry = Registry::in_sqlite(file(REGISTRY_FILE).as_deref())?;
        let records = SqliteRecords::open(file(RECORDS_FILE).as_deref()).await?;
        Ok(Stores { registry, records: Arc::new(records) })
    }

    pub(crate) fn folder(&self) -> Option<&Path> {
        if let Self::Folder(folder) = self { Some(folder) } else { None }
    }
}

impl<P: AsRef<Path>> From<P> for Storage {
    fn from(folder: P) -> Self {
        Self::Folder(folder.as_ref().to_owned())
    }
}

/// The URLs may hold passwords.
impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage").field("folder", &self.folder()).finish_non_exhaustive()
    }
}
