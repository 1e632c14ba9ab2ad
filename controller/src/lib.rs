//! The controller, which enrols agents and gives them plans, and the collector, which keeps
//! their records and works out what they still owe.

mod backup;
mod biography;
mod catalogue;
mod census;
mod collector;
mod demands;
mod fleet;
mod housekeeping;
mod http;
mod instructions;
mod keys;
mod ledger;
mod metrics;
mod publishing;
mod roster;
mod server;
pub mod simulation;
mod storage;
mod tls;
mod zones;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use linegauge_schemas::Secret;
use tokio::sync::watch;

pub use backup::{back_up, restore};
pub use http::{Limits, openapi};
pub use metrics::MetricLimits;
pub use server::{Options, Server, local_access};
pub use zones::find_zone;

use catalogue::{Catalogue, Plans};
use census::Census;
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
    census: watch::Sender<Option<Arc<Census>>>,
}

impl Controller {
    /// The controller whose data is in a folder, or with `None` a new one in memory.
    fn open(folder: Option<&Path>, limits: MetricLimits) -> Result<Arc<Self>> {
        let file = |name| folder.map(|folder| folder.join(name));
        Ok(Arc::new(Self {
            registry: Box::new(SqliteRegistry::open(file(REGISTRY_FILE).as_deref())?),
            records: Box::new(SqliteRecords::open(file(RECORDS_FILE).as_deref())?),
            catalogue: Catalogue::default(),
            metrics: Metrics::new(limits)?,
            census: watch::Sender::default(),
        }))
    }

    async fn plans(&self) -> Result<Arc<Plans>> {
        self.catalogue.current(&*self.registry).await
    }

    /// The latest, once one has been taken.
    fn census(&self) -> Option<Arc<Census>> {
        self.census.borrow().clone()
    }

    /// A key that is made on first use, and never leaves the registry.
    async fn own_key(&self, name: &'static str) -> Result<Secret> {
        let key = match self.registry.setting(name).await? {
            Some(key) => key,
            None => self.registry.first_setting(name, Secret::generate().to_string()).await?,
        };
        Ok(key.parse()?)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
