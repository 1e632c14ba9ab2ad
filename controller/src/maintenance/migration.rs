//! Moving an installation from SQLite to a cluster.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Result, ensure};
use jiff::Timestamp;

use crate::fleet::{AgentCursor, Authority};
use crate::storage::{Actor, Operation, Storage, StoredRecord, Stores, setting};

const RECORDS_AT_ONCE: usize = 20_000;
const AGENTS_AT_ONCE: usize = 500;

/// Copies a stopped controller's folder into a cluster that has no agents or plans, and returns how
/// many of each thing the cluster then has. The registry goes last and whole, and only if every
/// agent's count of records is right, so a move that fails can be run again.
pub async fn migrate(folder: &Path, cluster: &Storage) -> Result<Vec<(&'static str, u64)>> {
    let lock = File::open(folder)?;
    ensure!(
        !matches!(lock.try_lock(), Err(TryLockError::WouldBlock)),
        "a controller is running on {}; stop it first",
        folder.display()
    );
    let Stores { registry: old_registry, records: old_records, .. } =
        Storage::from(folder).open().await?;
    let Stores { registry, records, .. } = cluster.open().await?;
    registry.require_unused().await?;

    let mut fleet = AgentCursor::new(&old_registry);
    let mut waiting = Vec::new();
    while let Some(agent) = fleet.next().await? {
        let mut from = Timestamp::MIN;
        while from < Timestamp::MAX {
            let page;
            (page, from) = old_records.page(&agent.identity.name, from..Timestamp::MAX).await?;
            for record in page {
                waiting.push(StoredRecord::new(&record, serde_json::to_string(&record)?));
            }
            if waiting.len() >= RECORDS_AT_ONCE {
                records.add(std::mem::take(&mut waiting)).await?;
                tracing::info!(up_to_agent = %agent.identity.name, "copied records");
            }
        }
    }
    records.add(waiting).await?;

    let mut fleet = AgentCursor::new(&old_registry);
    let mut total = 0;
    while let agents @ [_, ..] = &fleet.take(AGENTS_AT_ONCE).await?[..] {
        let names: Vec<_> = agents.iter().map(|agent| agent.identity.name.clone()).collect();
        let counts = old_records
            .counts(names.clone())
            .await?
            .into_iter()
            .zip(records.counts(names.clone()).await?);
        for (name, (old, new)) in names.iter().zip(counts) {
            ensure!(
                old == new,
                "{name} has {old} records in the folder and {new} in the cluster; run this again"
            );
            total += new;
        }
    }

    // Agents trust this authority, so it must move with the rest.
    let Authority(pem) = Authority::find(Some(folder), &old_registry).await?;
    old_registry.put_setting(setting::AUTHORITY_PEM, pem).await?;
    let dump = old_registry.dump().await?;
    let action = format!("moved in from {}", folder.display());
    let load = move |operation: &Operation<'_>| {
        let counts = operation.load(dump)?;
        operation.audit(None, &action)?;
        Ok(counts)
    };
    let mut counts = registry.operate(&Actor::local(), Timestamp::now(), load).await?;
    counts.push(("records", total));
    Ok(counts)
}
