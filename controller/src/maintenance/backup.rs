//! Copying a controller's folder while it runs, and bringing a copy back. Neither changes a
//! format, so a backup is also the way back from an upgrade.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use crate::storage::{
    AUTHORITY_FILES, Actor, Operation, RECORDS_FILE, REGISTRY_FILE, Registry, SqliteRecords,
    Storage, UNFINISHED_FILE, align_copy,
};

/// Copies all that a controller keeps into a folder that is new or empty.
pub async fn back_up(data: &Path, backup: &Path) -> Result<()> {
    copy(data, backup).await?;
    finish(backup)?;
    let action = format!("made a backup in {}", backup.display());
    // A disk that has failed is when a backup is needed most.
    if let Err(error) = operate(data, move |operation| operation.audit(None, &action)).await {
        tracing::warn!(error = %format_args!("{error:#}"), "the backup is whole, but cannot be audited");
    }
    Ok(())
}

/// Fills a folder that is new or empty from a backup. Agents will notice, and send again the
/// records that they still have.
pub async fn restore(backup: &Path, data: &Path) -> Result<()> {
    copy(backup, data).await?;
    let action = format!("restored the backup in {}", backup.display());
    let mark = move |operation: &Operation<'_>| {
        operation.request_redelivery()?;
        operation.audit(None, &action)
    };
    operate(data, mark).await?;
    finish(data)
}

/// The registry is copied after the records, so it knows the agent of each. The folder is marked
/// first of all, so a copy that was cut short is not taken for a controller's data.
async fn copy(from: &Path, to: &Path) -> Result<()> {
    Storage::from(from).require_whole().await?;
    ensure!(
        [REGISTRY_FILE, RECORDS_FILE].iter().all(|name| from.join(name).exists()),
        "no controller's data is in {}",
        from.display()
    );
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(to)
        .with_context(|| format!("cannot create {}", to.display()))?;
    ensure!(to.read_dir()?.next().is_none(), "{} is not empty; name a new folder", to.display());
    File::create(to.join(UNFINISHED_FILE))?;
    File::open(to)?.sync_all()?;

    for name in AUTHORITY_FILES.into_iter().filter(|name| from.join(name).exists()) {
        fs::copy(from.join(name), to.join(name))?;
        File::open(to.join(name))?.sync_all()?;
    }
    SqliteRecords::copy(&from.join(RECORDS_FILE), &to.join(RECORDS_FILE)).await?;
    let registry = Registry::in_sqlite_unmigrated(&from.join(REGISTRY_FILE))?;
    registry.copy_to(&to.join(REGISTRY_FILE)).await?;
    align_copy(to).await
}

fn finish(folder: &Path) -> Result<()> {
    let entries = File::open(folder)?;
    entries.sync_all()?;
    fs::remove_file(folder.join(UNFINISHED_FILE))?;
    Ok(entries.sync_all()?)
}

async fn operate(
    folder: &Path,
    work: impl FnOnce(&Operation<'_>) -> Result<()> + Send + 'static,
) -> Result<()> {
    let registry = Registry::in_sqlite_unmigrated(&folder.join(REGISTRY_FILE))?;
    registry.operate(&Actor::local(), Timestamp::now(), work).await
}
