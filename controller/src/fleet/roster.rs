//! Importing a roster.
//!
//! The roster says what was true of a line, and may say so late. Reports go by it. Labels decide what
//! an agent owes, so they follow the roster from the time of the import on, and never backwards.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use anyhow::{Result, ensure};
use jiff::Timestamp;
use linegauge_report::roster::{Import, Known, RosterFile, RosterStore};
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterHistory, RosterImported, RosterQuery};

use super::Fleet;
use super::zones::find_zone;
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation};

const PAGE: u32 = 2000;

impl Fleet {
    /// Stores all of a file's rows, or says why it stored none. If this future is dropped, the work
    /// stops at its next page. `file` is kept until the work has ended, so it may hold a permit.
    pub(crate) async fn import_roster(
        &self,
        actor: &Actor,
        file: impl AsRef<[u8]> + Send + 'static,
        options: RosterQuery,
        now: Timestamp,
    ) -> Result<RosterImported> {
        let RosterQuery { replace, dry_run, .. } = options;
        let read = move || (RosterFile::read(file.as_ref(), &options, &find_zone), file);
        let (roster, file) = tokio::task::spawn_blocking(read).await?;
        let roster = roster.map_err(|problems| Refusal::BadFile("roster", problems))?;
        let waiting = Arc::new(());
        let job = Job {
            roster,
            replace,
            dry_run,
            now,
            caller: Arc::downgrade(&waiting),
            _file: Box::new(file),
        };
        if dry_run {
            return self.registry.read_roster(move |table| job.run(table)).await;
        }
        let store = move |operation: &Operation<'_>| {
            let imported = job.run(operation.roster())?;
            if imported.changed > 0 {
                let verb = if replace { "replaced" } else { "added to" };
                operation
                    .audit(None, &format!("{verb} the roster of {} agents", imported.changed))?;
            }
            Ok(imported)
        };
        let imported = self.registry.operate(actor, now, store).await?;
        // Should this be cut off, a background job does the rest.
        self.follow_roster(now).await?;
        Ok(imported)
    }

    /// Gives agents the labels that have come into effect.
    pub(crate) async fn follow_roster(&self, now: Timestamp) -> Result<()> {
        while self.registry.follow_roster(now, PAGE).await? > 0 {}
        Ok(())
    }
}

/// An import, on its way to the registry's thread.
struct Job {
    roster: RosterFile,
    replace: bool,
    dry_run: bool,
    now: Timestamp,
    caller: Weak<()>,
    _file: Box<dyn Send>,
}

impl Job {
    fn run(&self, table: impl RosterStore<Error = anyhow::Error>) -> Result<RosterImported> {
        let import =
            Import { file: &self.roster, replace: self.replace, zones: &find_zone, now: self.now };
        let outcome = import.run(&Guarded { job: self, table })?;
        Ok(outcome.map_err(|problems| Refusal::BadFile("roster", problems))?)
    }
}

/// A table that fails once the caller has left, and that a dry run does not change.
struct Guarded<'a, T> {
    job: &'a Job,
    table: T,
}

impl<T: RosterStore<Error = anyhow::Error>> RosterStore for Guarded<'_, T> {
    type Error = anyhow::Error;

    fn joined(&self, after: Option<&Name>) -> Result<Vec<Name>> {
        self.table.joined(after)
    }

    fn known(&self, agents: &[&Name]) -> Result<BTreeMap<Name, Known>> {
        ensure!(self.job.caller.strong_count() > 0, "the import's caller has left");
        self.table.known(agents)
    }

    fn put(&self, histories: &[(RosterHistory, bool)]) -> Result<()> {
        if self.job.dry_run { Ok(()) } else { self.table.put(histories) }
    }
}
