//! The controller, which enrols agents and gives them plans, and the collector, which keeps
//! their records and works out what they still owe.

mod backup;
mod catalogue;
mod collector;
mod demands;
mod fleet;
mod housekeeping;
mod http;
mod instructions;
mod keys;
mod ledger;
mod metrics;
mod server;
#[cfg(feature = "simulation")]
pub mod simulation;
mod storage;
mod tls;
mod zones;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

pub use backup::{back_up, restore};
pub use http::Limits;
pub use server::{Options, Server, local_access};
pub use zones::find_zone;

use catalogue::{Catalogue, Plans};
use metrics::Metrics;
use storage::sqlite::{SqliteRecords, SqliteRegistry};
use storage::{RecordStore, Registry};

const REGISTRY_FILE: &str = "registry.db";
const RECORDS_FILE: &str = "records.db";

/// Who is said to have acted, when that was done by opening the folder.
const LOCAL_ACTOR: &str = "local";

/// Whether a controller has kept its data in this folder.
pub fn has_data(folder: &Path) -> bool {
    folder.join(REGISTRY_FILE).exists()
}

/// What every request works with. All that must last is in the two stores.
struct Controller {
    registry: Box<dyn Registry>,
    records: Box<dyn RecordStore>,
    catalogue: Catalogue,
    metrics: Metrics,
}

impl Controller {
    /// The controller whose data is in a folder, or with `None` a new one in memory.
    fn open(folder: Option<&Path>) -> Result<Arc<Self>> {
        let file = |name| folder.map(|folder| folder.join(name));
        Ok(Arc::new(Self {
            registry: Box::new(SqliteRegistry::open(file(REGISTRY_FILE).as_deref())?),
            records: Box::new(SqliteRecords::open(file(RECORDS_FILE).as_deref())?),
            catalogue: Catalogue::default(),
            metrics: Metrics::new()?,
        }))
    }

    async fn plans(&self) -> Result<Arc<Plans>> {
        self.catalogue.current(&*self.registry).await
    }
}
