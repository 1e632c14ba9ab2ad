//! The controller, which enrols agents and gives them plans, and the collector, which keeps
//! their records and works out what they still owe.

mod almanac;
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
mod intake;
mod keys;
mod leaps;
mod ledger;
mod metrics;
mod migration;
mod publishing;
mod roster;
mod server;
pub mod simulation;
mod standing;
mod storage;
mod survey;
mod tls;
mod zones;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use linegauge_schemas::{Name, Secret};

pub use backup::{back_up, restore};
pub use http::{Limits, openapi};
pub use metrics::MetricLimits;
pub use migration::migrate;
pub use server::{Options, Server, local_access};
pub use storage::Storage;
pub use zones::find_zone;

use intake::Intake;
use metrics::Metrics;
use standing::Standing;
use storage::{RecordStore, Registry};

/// Who is said to have acted, when that was done by opening the stores.
const LOCAL_ACTOR: &str = "local";

/// Whether a controller has kept its data in this folder.
pub fn has_data(folder: &Path) -> bool {
    folder.join(storage::REGISTRY_FILE).exists()
}

/// What every request works with. All that must last is in the two stores.
struct Controller {
    registry: Registry,
    records: Arc<dyn RecordStore>,
    intake: Arc<Intake>,
    standing: tokio::sync::Mutex<Arc<Standing>>,
    metrics: Arc<Metrics>,
    /// The agents whose calls have yet to be noted in the registry.
    callers: Mutex<Vec<Name>>,
    /// Whether it is the one that does the housekeeping, and speaks for the fleet in the metrics.
    is_keeper: AtomicBool,
}

impl Controller {
    async fn open(storage: &Storage, limits: MetricLimits) -> Result<Arc<Self>> {
        let (registry, records) = storage.open().await?;
        Ok(Arc::new(Self {
            registry,
            intake: Intake::new(records.clone()),
            records,
            standing: Default::default(),
            metrics: Metrics::new(limits)?.into(),
            callers: Mutex::default(),
            is_keeper: storage.folder().is_some().into(),
        }))
    }

    /// A key that is made on first use, and never leaves the registry.
    async fn own_key(&self, name: &'static str) -> Result<Secret> {
        Ok(self
            .registry
            .lasting_setting(name, || Ok(Secret::generate().to_string()))
            .await?
            .parse()?)
    }
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
