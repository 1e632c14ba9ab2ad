//! The controller, which enrols agents and gives them plans, and the collector, which keeps
//! their records and works out what they still owe.

mod catalogue;
mod collector;
mod fleet;
mod http;
mod ledger;
mod metrics;
mod server;
mod storage;
mod tls;
mod zones;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

pub use server::{Options, Server, local_access};
pub use zones::find_zone;

use catalogue::Catalogue;
use metrics::Metrics;
use storage::sqlite::{SqliteRecords, SqliteRegistry};
use storage::{RecordStore, Registry};

const REGISTRY_FILE: &str = "registry.db";
const RECORDS_FILE: &str = "records.db";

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
    fn open(folder: &Path) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            registry: Box::new(SqliteRegistry::open(&folder.join(REGISTRY_FILE))?),
            records: Box::new(SqliteRecords::open(&folder.join(RECORDS_FILE))?),
            catalogue: Catalogue::default(),
            metrics: Metrics::new()?,
        }))
    }
}
