//! Going through every line's timeline, on all cores and in bounded memory.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use futures_util::future::try_join_all;
use jiff::Timestamp;
use linegauge_report::Timeline;
use tokio::sync::{Mutex, Semaphore};

use super::Ledgers;
use super::line::Ledger;
use super::slot_cache::SlotCache;
use crate::fleet::AgentCursor;
use crate::threads::cores;

/// A worker takes as many agents at once as have about this many bytes of briefs.
const CHUNK_BYTES: usize = 4 << 20;
const MAX_CHUNK_AGENTS: usize = 2000;
/// Agents with few records say nothing of the next, so it also takes no more than could have this many.
const MAX_CHUNK_SLOTS: usize = 500_000;
/// More than there may be cores, since they wait for a disk or a server for much of the time.
const WORKERS: usize = 8;

impl Ledgers {
    /// Gives each line's slots in a period to one of several workers, and returns what each made.
    pub(crate) async fn scan<T: Send + 'static>(
        &self,
        agents: AgentCursor<'_>,
        period: Range<Timestamp>,
        now: Timestamp,
        begin: impl Fn() -> T,
        add: impl Fn(&mut T, &Ledger<'_>, Timeline) + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let snapshot = self.at(now).await?;
        let period = period.start.max(snapshot.kept_since)..period.end;
        let past = period.start..period.end.min(now);
        let slots = snapshot.plans.max_slots(&past, MAX_CHUNK_SLOTS / 4);
        let max_chunk = (MAX_CHUNK_SLOTS / slots.max(1)).clamp(1, MAX_CHUNK_AGENTS);
        let add = Arc::new(add);
        let agents = Mutex::new(agents);
        let cores = Semaphore::new(cores());
        let work = async |mut made: T| {
            let mut slot_cache = SlotCache::default();
            let mut chunk = 4;
            loop {
                let agents = agents.lock().await.take(chunk).await?;
                if agents.is_empty() {
                    return Ok(made);
                }
                let names = agents.iter().map(|agent| agent.identity.name.clone()).collect();
                let briefs = self.stores.records.briefs(names, period.clone()).await?;
                let bytes: usize = briefs.iter().map(Vec::len).sum();
                chunk = (chunk * CHUNK_BYTES / bytes.max(CHUNK_BYTES / 2)).clamp(1, max_chunk);

                let snapshot = snapshot.clone();
                let add = add.clone();
                let period = period.clone();
                let digest = move || {
                    for (agent, briefs) in agents.iter().zip(briefs) {
                        let ledger = snapshot.of(agent);
                        add(
                            &mut made,
                            &ledger,
                            ledger.timeline(&briefs, &period, &mut slot_cache)?,
                        );
                    }
                    anyhow::Ok((made, slot_cache))
                };
                let _core = cores.acquire().await?;
                (made, slot_cache) = tokio::task::spawn_blocking(digest).await??;
            }
        };
        try_join_all((0..WORKERS).map(|_| work(begin())).collect::<Vec<_>>()).await
    }
}
