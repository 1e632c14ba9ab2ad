//! Transactions, with deferred commits to limit flash wear.
//!
//! A commit writes a dozen pages however little has changed, so frequent, unimportant changes stay
//! in an open transaction until the next save. If the file fails, SQLite drops that transaction, so
//! its statements are also kept, to be replayed in memory.

use anyhow::Result;
use rusqlite::{Connection, Statement};

use super::Store;

/// With this much unsaved SQL a commit's overhead is small, so deferring it further saves little.
const MAX_UNSAVED_BYTES: usize = 512 * 1024;

impl Store {
    /// Runs `work` in a transaction, or as part of the one in progress. The changes are on disk
    /// when this returns. If the file fails, `work` is run again in memory.
    pub(crate) fn atomically<T>(&self, work: impl FnMut() -> Result<T>) -> Result<T> {
        self.write(true, work)
    }

    /// Like `atomically`, but unless it is `urgent` the commit is deferred until the next one.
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

    /// Commits the deferred changes.
    pub(crate) fn save(&self) -> Result<()> {
        self.with_fallback(|database| self.commit(database))
    }

    pub(crate) fn is_saved(&self) -> bool {
        self.unsaved.borrow().is_empty()
    }

    /// Waits until a change is deferred. Returns at once if one has been since the last call.
    pub(crate) async fn deferred_change(&self) {
        self.deferred.notified().await;
    }

    /// Simulates a power cut, by discarding the deferred changes.
    #[cfg(test)]
    pub(crate) fn cut_power(&self) {
        if !self.unsaved.take().is_empty() {
            self.database.borrow().execute_batch("ROLLBACK").unwrap();
        }
    }

    /// Keeps a statement that has just run for replay, if it changed anything.
    pub(super) fn track_unsaved(&self, database: &Connection, statement: &Statement<'_>) {
        if self.is_writing.get() && !statement.readonly() && database.changes() > 0 {
            self.unsaved.borrow_mut().extend(statement.expanded_sql());
        }
    }

    /// Replays the unsaved statements, as far as a damaged store allows.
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
