//! The two stores. The registry is small and needs transactions; the records are many and only
//! ever added to. They may live in different engines, so nothing joins them.

mod health;
mod job;
mod pairing;
mod records;
mod registry;
mod sql;
mod sqlite_file;
mod survey;
mod trust;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

pub(crate) use health::WriteHealth;
pub(crate) use pairing::align_copy;
pub(crate) use records::{RecordStore, SqliteRecords, StoredRecord};
pub(crate) use registry::{
    Actor, Admission, Agent, Build, Demanded, Instances, NOT_OWED_BYTES, NOT_OWED_RECORDS,
    Newcomer, Operation, Registry, Search, StoredKey, setting,
};

use records::ClickHouse;

pub(crate) const REGISTRY_FILE: &str = "registry.db";
pub(crate) const RECORDS_FILE: &str = "records.db";
/// The certificate and the key of the controller's own authority.
pub(crate) const AUTHORITY_FILES: [&str; 2] = ["authority.crt", "authority.key"];
/// It is in a folder for as long as a backup or a restore is filling that.
pub(crate) const UNFINISHED_FILE: &str = "unfinished";

/// Whether a controller has kept its data in this folder, though some may be missing now.
pub fn has_data(folder: &Path) -> bool {
    let mut names = [REGISTRY_FILE, RECORDS_FILE, UNFINISHED_FILE].iter().chain(&AUTHORITY_FILES);
    names.any(|name| folder.join(name).exists())
}

/// The open stores.
#[derive(Clone)]
pub(crate) struct Stores {
    pub(crate) registry: Registry,
    pub(crate) records: Arc<dyn RecordStore>,
    pub(crate) records_health: Arc<WriteHealth>,
    folder: Option<PathBuf>,
}

impl Stores {
    fn new(registry: Registry, records: Arc<dyn RecordStore>, folder: Option<&Path>) -> Self {
        Self {
            registry,
            records,
            records_health: Arc::default(),
            folder: folder.map(Path::to_owned),
        }
    }

    /// Each store's name, and whether it takes writes.
    pub(crate) fn health(&self) -> [(&'static str, &WriteHealth); 2] {
        [("registry", self.registry.health()), ("records", &self.records_health)]
    }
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
    /// Opens each store, and creates or migrates it as needed.
    async fn open_unchecked(&self) -> Result<Stores> {
        if let Self::Cluster { registry, records } = self {
            let registry =
                Registry::in_postgres(registry).await.context("cannot use PostgreSQL")?;
            let records = ClickHouse::open(records).await.context("cannot use ClickHouse")?;
            return Ok(Stores::new(registry, Arc::new(records), None));
        }
        let file = |name| self.folder().map(|folder| folder.join(name));
        let registry = Registry::in_sqlite(file(REGISTRY_FILE).as_deref())?;
        let records = SqliteRecords::open(file(RECORDS_FILE).as_deref()).await?;
        Ok(Stores::new(registry, Arc::new(records), self.folder()))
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
