//! Asking agents for the records that they still hold.

use std::fs::{File, TryLockError};

use anyhow::{Result, ensure};
use jiff::Timestamp;
use linegauge_schemas::api::Redelivery;

use crate::storage::{Actor, Operation, Registry, Storage};

pub(crate) async fn redeliver(
    registry: &Registry,
    actor: &Actor,
    now: Timestamp,
) -> Result<Redelivery> {
    let request = |operation: &Operation<'_>| {
        operation.audit(None, "asked agents to send their records again")?;
        operation.request_redelivery()
    };
    let requested = registry.operate(actor, now, request).await?;
    Ok(Redelivery { requested, accepted_loss: None })
}

/// If the records are missing, or do not belong to the registry, pairs the stores as they are and
/// asks agents for the records that they still hold. Returns `None` if the stores are whole.
pub async fn accept_loss(storage: &Storage) -> Result<Option<Redelivery>> {
    let lock = storage.folder().map(File::open).transpose()?;
    // It would go on with the file that it has open.
    let require_stopped = || {
        let is_held = |folder: &File| matches!(folder.try_lock(), Err(TryLockError::WouldBlock));
        ensure!(
            !lock.as_ref().is_some_and(is_held),
            "a controller is running on the folder; stop it first"
        );
        Ok(())
    };
    let accepted = storage.accept_loss(Timestamp::now(), require_stopped).await?;
    Ok(accepted.map(|(loss, requested)| Redelivery { requested, accepted_loss: Some(loss) }))
}
