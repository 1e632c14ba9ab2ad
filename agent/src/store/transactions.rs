//! Transactions, and sparing the flash.
//!
//! A commit writes a dozen pages however little has changed, so frequent changes that matter little
//! stay in an open transaction until it is saved. If the file fails, SQLite drops that transaction,
//! so its statements are also kept, to be run again in memory.

use anyhow::Result;
use rusqlite::{Connection, Statement};

use super::Store;

/// Beyond this much unsaved SQL a commit costs little more than its content.
const MAX_UNSAVED_BYTES: usize = 512 * 1024;

impl Store {
    /// Does `work` whole or not at all, or as part of the work that is under way. It is on the disk
    /// when this returns, unless the file has failed; then it is done again in memory.
    pub(crate) fn atomically<T>(&self, work: impl FnMut() -> Result<T>) -> Result<T> {
        self.write(true, work)
    }

    /// The same, but unless it is `urgent` it reaches the disk only with the next work that does.
    pub(crate) fn write<T>(&self, urgent: bool, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        let mut value = None;
        self.transact(urgent, &mut || work().map(|made| value = Some(made)))?;
        Ok(value.expect("work that succeeds leaves its value"))
    }

    fn transact(&self, urgent: bool, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        if self.is_writing.get() {
            return work();
        }
        self.with_fallback(|database| {
            let earlier = self.unsaved.borrow().len();
            let begin = if database.is_autocommit() { "BEGIN IMMEDIATE" } else { "SAVEPOINT work" };
            database.prepare_cached(begin)?.execute(())?;
            self.is_writing.set(true);
            let outcome = work();
            self.is_writing.set(false);
            outcome.and_then(|()| self.end(database, urgent, earlier)).inspect_err(|_| {
                self.unsaved.borrow_mut().truncate(earlier);
                let end = if earlier == 0 { "ROLLBACK" } else { "ROLLBACK TO work; RELEASE work" };
                // SQLite may have rolled everything back already.
                database.execute_batch(end).ok();
            })
        })
    }

    /// Brings what has been put off to the disk.
    pub(crate) fn save(&self) -> Result<()> {
        self.with_fallback(|database| self.commit(database))
    }

    pub(crate) fn is_saved(&self) -> bool {
        self.unsaved.borrow().is_empty()
    }

    /// Returns once a change has been put off, or at once if one has since this last returned.
    pub(crate) async fn deferred_change(&self) {
        self.deferred.notified().await;
    }

    /// Loses what a power cut would.
    #[cfg(test)]
    pub(crate) fn cut_power(&self) {
        if !self.unsaved.take().is_empty() {
            self.database.borrow().execute_batch("ROLLBACK").unwrap();
        }
    }

    /// Notes a statement that has just been run, if it changed anything.
    pub(super) fn track_unsaved(&self, database: &Connection, statement: &Statement<'_>) {
        if self.is_writing.get() && !statement.readonly() && database.changes() > 0 {
            self.unsaved.borrow_mut().extend(statement.expanded_sql());
        }
    }

    /// Makes the unsaved changes again, as far as a damaged store allows.
    pub(super) fn replay_unsaved(&self) {
        for statement in self.unsaved.take() {
            let database = self.database.borrow();
            database
                .prepare(&statement)
                .and_then(|mut each| each.raw_query().next().map(drop))
                .ok();
        }
    }

    fn end(&self, database: &Connection, urgent: bool, earlier: usize) -> Result<()> {
        let (count, bytes) = {
            let unsaved = self.unsaved.borrow();
            (unsaved.len(), unsaved.iter().map(String::len).sum::<usize>())
        };
        let has_changed = count > earlier;
        let is_in_memory = self.fallback.get().is_some();
        if count == 0 || (urgent && has_changed) || bytes > MAX_UNSAVED_BYTES || is_in_memory {
            return self.commit(database);
        }
        if has_changed {
            self.deferred.notify_one();
        }
        if earlier > 0 {
            database.prepare_cached("RELEASE work")?.execute(())?;
        }
        Ok(())
    }

    fn commit(&self, database: &Connection) -> Result<()> {
        if !database.is_autocommit() {
            database.prepare_cached("COMMIT")?.execute(())?;
        }
        self.unsaved.take();
        Ok(())
    }
}
