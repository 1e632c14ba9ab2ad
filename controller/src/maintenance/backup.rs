//! Copying a controller's folder while it runs, and bringing a copy back. Neither changes a
//! format, so a backup is also the way back from an upgrade.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use crate::fleet::Authority;
use crate::storage::{
    Actor, RECORDS_FILE, REGISTRY_FILE, Registry, SqliteRecords, has_data, setting,
};

/// Copies all that a controller keeps into a folder that is new or empty.
pub async fn back_up(data: &Path, backup: &Path) -> Result<()> {
    copy(data, backup, async |_| Ok(())).await?;
    let registry = Registry::in_sqlite_unmigrated(&data.join(REGISTRY_FILE))?;
    audit(&registry, format!("made a backup in {}", backup.display())).await
}

/// Fills a folder that is new or empty from a backup. Agents will notice, and send again the
/// records that they still have.
pub async fn restore(backup: &Path, data: &Path) -> Result<()> {
    let mark = async |registry: &Registry| {
        registry.put_setting(setting::RESTORED, Timestamp::now().to_string()).await?;
        audit(registry, format!("restored the backup in {}", backup.display())).await
    };
    copy(backup, data, mark).await
}

/// The registry is copied after the records, so it knows the agent of each. It gets its name
/// last of all, so a copy that was cut short is not taken for a controller's data.
async fn copy(
    from: &Path,
    to: &Path,
    amend: impl AsyncFnOnce(&Registry) -> Result<()>,
) -> Result<()> {
    ensure!(
        has_data(from) && from.join(RECORDS_FILE).exists(),
        "no controller's data is in {}",
        from.display()
    );
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(to)
        .with_context(|| format!("cannot create {}", to.display()))?;
    ensure!(to.read_dir()?.next().is_none(), "{} is not empty; name a new folder", to.display());

    for name in Authority::FILES.into_iter().filter(|name| from.join(name).exists()) {
        fs::copy(from.join(name), to.join(name))?;
        File::open(to.join(name))?.sync_all()?;
    }
    SqliteRecords::copy(&from.join(RECORDS_FILE), &to.join(RECORDS_FILE)).await?;
    let unfinished = to.join(REGISTRY_FILE).with_added_extension("new");
    Registry::in_sqlite_unmigrated(&from.join(REGISTRY_FILE))?.copy_to(&unfinished).await?;
    amend(&Registry::in_sqlite_unmigrated(&unfinished)?).await?;
    fs::rename(unfinished, to.join(REGISTRY_FILE))?;
    Ok(File::open(to)?.sync_all()?)
}

async fn audit(registry: &Registry, action: String) -> Result<()> {
    registry
        .operate(&Actor::local(), Timestamp::now(), move |operation| operation.audit(None, &action))
        .await
}
