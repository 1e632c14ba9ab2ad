//! Keeps the agent running when its disk is full or read-only, or its database is corrupt.
//!
//! The readable rows are copied into memory, where the agent goes on testing and delivering. They
//! are written back as soon as the disk allows.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use linegauge_sqlite::{Fault, Rescued};
use rusqlite::Connection;

use super::{FILE, FORMAT, Store, setting};

/// Each attempt to write back wears the flash, so the wait doubles between these bounds.
const MIN_RETRY_WAIT: Duration = Duration::from_secs(1);
const MAX_RETRY_WAIT: Duration = Duration::from_mins(30);

/// The write-ahead log is checkpointed at 256 pages, and does not count towards the store's size
/// limit. The cache holds the unsaved pages, and temporary data stays off the flash.
const SETTINGS: &str = "PRAGMA wal_autocheckpoint = 256; PRAGMA journal_size_limit = 524288;
    PRAGMA cache_size = -512; PRAGMA temp_store = memory";

#[derive(Debug, Clone, Copy)]
pub(super) struct MemoryFallback {
    fault: Fault,
    tried: Instant,
    wait: Duration,
}

impl Store {
    /// Opens or creates the store, for the one agent that runs on it.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let store = Self::on(linegauge_sqlite::in_memory(FORMAT)?, Some(folder.to_owned()));
        match linegauge_sqlite::open(&folder.join(FILE), FORMAT) {
            Ok(database) => store.use_database(database),
            Err(error) => match error.fault() {
                Some(fault) if folder.join(FILE).exists() => {
                    store.fall_back_to_memory(folder, fault, &error)?
                }
                _ => return Err(error.into()),
            },
        }
        let verdict =
            store.rows("PRAGMA quick_check(1)", (), |row| Ok(row.get::<_, String>(0)?))?.concat();
        if verdict != "ok" {
            store.fall_back_to_memory(folder, Fault::Damaged, &verdict)?;
        }
        if store.has_lost_enrolment()? | store.delete_corrupt_assignments()? {
            store.recover_from_data_loss()?;
        }
        store.back_up_settings()?;
        Ok(store)
    }

    /// How many times this process has found data missing from the store.
    pub(crate) fn losses(&self) -> u32 {
        self.losses.get()
    }

    /// Runs `work`. If the file fails, falls back to memory and runs it again.
    pub(super) fn with_fallback<T>(
        &self,
        mut work: impl FnMut(&Connection) -> Result<T>,
    ) -> Result<T> {
        let mut value = None;
        self.with_fallback_dyn(&mut |database| work(database).map(|made| value = Some(made)))?;
        Ok(value.expect("work that succeeds leaves its value"))
    }

    /// Not generic, so that the firmware has one copy of this code instead of one for each query.
    fn with_fallback_dyn(&self, work: &mut dyn FnMut(&Connection) -> Result<()>) -> Result<()> {
        let mut attempt = || {
            let was_busy = self.is_busy.replace(true);
            let outcome = work(&self.database.borrow());
            self.is_busy.set(was_busy);
            outcome
        };
        let error = match attempt() {
            Err(error) if !self.is_busy.get() && self.fallback.get().is_none() => error,
            outcome => return outcome,
        };
        let Some((folder, fault)) =
            self.folder.as_ref().zip(error.downcast_ref().and_then(Fault::of))
        else {
            return Err(error);
        };
        self.fall_back_to_memory(folder, fault, &error)?;
        attempt()
    }

    /// Moves a store that is in memory back to its file, unless that was tried too recently.
    pub(crate) fn try_disk_again(&self) {
        if self.fallback.get().is_some_and(|fallback| fallback.tried.elapsed() >= fallback.wait) {
            self.try_disk_now();
        }
    }

    pub(crate) fn try_disk_now(&self) {
        let Some((folder, fallback)) = self.folder.as_ref().zip(self.fallback.get()) else {
            return;
        };
        let outcome = linegauge_sqlite::put_back(
            &self.database.borrow(),
            &folder.join(FILE),
            FORMAT,
            fallback.fault,
        );
        match outcome {
            Ok(database) => {
                log::info!("the store is back on its disk");
                self.use_database(database);
            }
            Err(error) => self.fallback.set(Some(MemoryFallback {
                fault: error.fault().unwrap_or(Fault::Unwritable),
                tried: Instant::now(),
                wait: (2 * fallback.wait).clamp(MIN_RETRY_WAIT, MAX_RETRY_WAIT),
            })),
        }
    }

    fn use_database(&self, database: Connection) {
        // A failure is harmless: without these settings the store only takes more space.
        database.execute_batch(SETTINGS).ok();
        database.set_prepared_statement_cache_capacity(32);
        self.database.replace(database);
        self.fallback.set(None);
    }

    fn fall_back_to_memory(
        &self,
        folder: &Path,
        fault: Fault,
        cause: &dyn std::fmt::Display,
    ) -> Result<()> {
        let path = folder.join(FILE);
        log::error!("{} has failed ({cause}); going on in memory", path.display());
        drop(self.database.replace(Connection::open_in_memory()?));
        let Rescued { connection, is_whole } = linegauge_sqlite::rescue(&path, FORMAT)?;
        self.database.replace(connection);
        self.replay_unsaved();
        self.fallback.set(Some(MemoryFallback {
            fault,
            tried: Instant::now(),
            wait: Duration::ZERO,
        }));
        if is_whole { Ok(()) } else { self.recover_from_data_loss() }
    }

    /// Any record may have been lost, so every slot is replayed, and those with no record get one.
    /// The controller keeps the record that it received first.
    fn recover_from_data_loss(&self) -> Result<()> {
        log::error!(
            "some of the store is lost; the slots that it held will be recorded as store-lost"
        );
        self.losses.set(self.losses.get() + 1);
        self.atomically(|| {
            self.execute("DELETE FROM cursors", ())?;
            self.forget(setting::PULL)?;
            self.restore_settings()?;
            if let Some(plan) = self.get(setting::LOCAL_PLAN)? {
                self.assign(std::slice::from_ref(&plan), plan.since)?;
            }
            self.put(setting::LOST, &true)
        })
    }
}
