//! What is the same for the whole fleet and seldom changes. It is kept in memory, and each use asks
//! the registry only whether it has changed, whichever process changed it.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::Suppression;

use crate::Controller;
use crate::catalogue::Plans;
use crate::keys::KeyRing;
use crate::storage::setting;

#[derive(Default)]
pub(crate) struct Standing {
    /// `None` until it has been read, since a registry may have no edition.
    edition: Option<Option<String>>,
    pub(crate) plans: Arc<Plans>,
    pub(crate) suppressions: Vec<Suppression>,
    pub(crate) keys: KeyRing,
    pub(crate) restored: Option<Timestamp>,
    /// Slots before this have been removed for their age.
    pub(crate) kept_since: Timestamp,
}

impl Controller {
    pub(crate) async fn standing(&self) -> Result<Arc<Standing>> {
        let registry = &self.registry;
        let edition = Some(registry.setting(setting::EDITION).await?);
        let mut standing = self.standing.lock().await;
        if standing.edition != edition {
            // Revisions never change, so only the newer ones are fetched.
            let mut plans = standing.plans.clone();
            for revision in registry.revisions(plans.all().map(<[_]>::len).sum()).await? {
                Arc::make_mut(&mut plans).add(revision)?;
            }
            *standing = Arc::new(Standing {
                edition,
                plans,
                suppressions: registry.suppressions().await?,
                keys: self.key_ring().await?,
                restored: registry.time_setting(setting::RESTORED).await?,
                kept_since: registry
                    .time_setting(setting::KEPT_SINCE)
                    .await?
                    .unwrap_or(Timestamp::MIN),
            });
        }
        Ok(standing.clone())
    }

    pub(crate) async fn plans(&self) -> Result<Arc<Plans>> {
        Ok(self.standing().await?.plans.clone())
    }
}
