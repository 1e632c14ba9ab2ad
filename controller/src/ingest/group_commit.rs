//! Storing together the batches that arrive together. A commit costs much the same for one record
//! as for a thousand, and most batches hold one.

use std::sync::{Arc, Mutex};

use anyhow::{Result, anyhow};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::storage::{RecordStore, StoredRecord, Stores, WriteHealth};
use crate::threads::lock;

/// How many records a caller gave, and where to say which of them were new.
type Caller = (usize, oneshot::Sender<Result<Vec<bool>>>);

pub(super) struct GroupCommit {
    store: Arc<dyn RecordStore>,
    health: Arc<WriteHealth>,
    waiting: Mutex<(Vec<StoredRecord>, Vec<Caller>)>,
    /// When the next commit may start. It is locked during one.
    next_commit: tokio::sync::Mutex<Option<Instant>>,
}

impl GroupCommit {
    pub(super) fn new(stores: &Stores) -> Arc<Self> {
        Arc::new(Self {
            store: stores.records.clone(),
            health: stores.records_health.clone(),
            waiting: Mutex::default(),
            next_commit: Default::default(),
        })
    }

    /// As [`RecordStore::add`].
    pub(super) async fn add(self: &Arc<Self>, records: Vec<StoredRecord>) -> Result<Vec<bool>> {
        let (answer, answered) = oneshot::channel();
        {
            let (all, callers) = &mut *lock(&self.waiting);
            // The commit has a task of its own, so that a caller who hangs up cannot break it off.
            if callers.is_empty() {
                tokio::spawn(self.clone().commit());
            }
            callers.push((records.len(), answer));
            all.extend(records);
        }
        answered.await?
    }

    async fn commit(self: Arc<Self>) {
        let mut next_commit = self.next_commit.lock().await;
        if let Some(time) = next_commit.filter(|time| *time > Instant::now()) {
            tokio::time::sleep_until(time).await;
        }
        *next_commit = Some(Instant::now() + self.store.pace());
        let (records, callers) = std::mem::take(&mut *lock(&self.waiting));
        let mut added = self.store.add(records).await.map(Vec::into_iter);
        self.health.count(&added);
        // A batch of duplicates writes nothing, so only the stores' probe can tell of a recovery.
        if added.is_err() {
            self.health.judge_by(&added);
        }
        for (count, answer) in callers {
            let own = added.as_mut().map(|are_new| are_new.take(count).collect());
            answer.send(own.map_err(|error| anyhow!("{error:#}"))).ok();
        }
    }
}
