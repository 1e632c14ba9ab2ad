//! What is the same for the whole fleet and seldom changes. It is kept in memory, and each use asks
//! the registry only whether it has changed, whichever process changed it.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::Suppression;

use super::Plans;
use super::catalogue::Catalogue;
use crate::fleet::KeyRing;
use crate::storage::setting;

#[derive(Default)]
pub(crate) struct Cache {
    /// `None` until it has been read, since a registry may have no edition.
    edition: Option<Option<String>>,
    pub(crate) catalogue: Arc<Catalogue>,
    pub(crate) suppressions: Vec<Suppression>,
    pub(crate) keys: KeyRing,
    pub(crate) restored: Option<Timestamp>,
    /// Slots before this have been removed for their age.
    pub(crate) kept_since: Timestamp,
}

impl Plans {
    pub(crate) async fn cached(&self) -> Result<Arc<Cache>> {
        let registry = &self.registry;
        let edition = Some(registry.setting(setting::EDITION).await?);
        let mut cache = self.cache.lock().await;
        if cache.edition != edition {
            // A failover may have lost a revision, and given its number to another.
            let catalogue = Catalogue::new(registry.revisions().await?, &cache.catalogue)?.into();
            *cache = Arc::new(Cache {
                edition,
                catalogue,
                suppressions: registry.suppressions().await?,
                keys: KeyRing::read(registry).await?,
                restored: registry.time_setting(setting::RESTORED).await?,
                kept_since: registry
                    .time_setting(setting::KEPT_SINCE)
                    .await?
                    .unwrap_or(Timestamp::MIN),
            });
        }
        Ok(cache.clone())
    }

    pub(crate) async fn catalogue(&self) -> Result<Arc<Catalogue>> {
        Ok(self.cached().await?.catalogue.clone())
    }
}
