//! Going through every line's timeline, on all cores and in bounded memory. The work is done in
//! short steps, so it stops soon after the scan is dropped.

use std::ops::Range;

use anyhow::Result;
use futures_util::future::try_join_all;
use jiff::Timestamp;
use linegauge_report::Timeline;
use tokio::sync::{Mutex, Semaphore};

use super::Ledgers;
use super::line::{Ledger, Snapshot};
use super::slot_cache::SlotCache;
use crate::fleet::AgentCursor;
use crate::storage::Agent;

/// A worker reads the briefs of as many lines at once as have about this many slots.
const CHUNK_SLOTS: usize = 100_000;
/// An earlier release may have stored far more than was owed, so chunks also grow only as long as
/// they have less than this.
const CHUNK_BYTES: usize = 4 << 20;
const FIRST_CHUNK_LINES: usize = 4;
const MAX_CHUNK_LINES: usize = 2000;
/// A line with more slots than this is long, and is read a stretch at a time.
const LONG_LINE_SLOTS: usize = 50_000;
const STRETCH_SLOTS: usize = 10_000;
/// A digest may hold much of a long line until that ends.
const LONG_LINES_AT_ONCE: usize = 2;
/// More than there may be cores, since they wait for a disk or a server for much of the time.
const WORKERS: usize = 8;

/// What a worker makes of its lines. An error ends the scan.
pub(crate) trait Digest: Send + 'static {
    /// Takes the next of a line's slots.
    fn add(&mut self, ledger: &Ledger<'_>, stretch: Timeline) -> Result<()>;

    fn end_line(&mut self, ledger: &Ledger<'_>) -> Result<()>;
}

struct Scan<'a> {
    ledgers: &'a Ledgers,
    snapshot: Snapshot,
    period: Range<Timestamp>,
    agents: Mutex<AgentCursor<'a>>,
    long_lines: Semaphore,
}

struct Worker<D> {
    digest: D,
    slot_cache: SlotCache,
    chunk_lines: usize,
}

impl Ledgers {
    /// Gives each line's slots in a period to one of several digests, and returns those.
    pub(crate) async fn scan<D: Digest>(
        &self,
        agents: AgentCursor<'_>,
        period: Range<Timestamp>,
        now: Timestamp,
        begin: impl Fn() -> D,
    ) -> Result<Vec<D>> {
        let snapshot = self.at(now).await?;
        let scan = Scan {
            ledgers: self,
            period: period.start.max(snapshot.kept_since)..period.end,
            snapshot,
            agents: Mutex::new(agents),
            long_lines: Semaphore::new(LONG_LINES_AT_ONCE),
        };
        let workers: Vec<_> = (0..WORKERS).map(|_| Box::pin(scan.work(begin()))).collect();
        try_join_all(workers).await
    }

    /// The work keeps its turn even if its caller leaves, since a thread cannot be stopped.
    pub(super) async fn on_a_core<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.cores.clone().acquire_owned().await?;
        let in_turn = move || {
            let _turn = turn;
            work()
        };
        tokio::task::spawn_blocking(in_turn).await?
    }
}

impl Scan<'_> {
    async fn work<D: Digest>(&self, digest: D) -> Result<D> {
        let mut worker =
            Worker { digest, slot_cache: SlotCache::default(), chunk_lines: FIRST_CHUNK_LINES };
        loop {
            let (short, long) = self.take(worker.chunk_lines).await?;
            if short.is_empty() && long.is_none() {
                return Ok(worker.digest);
            }
            if !short.is_empty() {
                worker = self.digest(worker, short, self.period.clone()).await?;
            }
            if let Some(agent) = long {
                worker = self.digest_long(worker, agent).await?;
            }
        }
    }

    /// A chunk of short lines, and the long one that ended it, if one did.
    async fn take(&self, max_lines: usize) -> Result<(Vec<Agent>, Option<Agent>)> {
        let mut agents = self.agents.lock().await;
        let mut short = Vec::new();
        let mut slots = 0;
        while slots < CHUNK_SLOTS
            && short.len() < max_lines
            && let Some(agent) = agents.next_wanted().await?
        {
            match self.snapshot.of(&agent).estimate(&self.period) {
                own @ ..=LONG_LINE_SLOTS => slots += own,
                _ => return Ok((short, Some(agent))),
            }
            short.push(agent);
        }
        Ok((short, None))
    }

    async fn digest_long<D: Digest>(
        &self,
        mut worker: Worker<D>,
        agent: Agent,
    ) -> Result<Worker<D>> {
        let _turn = self.long_lines.acquire().await?;
        let ledger = self.snapshot.of(&agent);
        let mut left = self.period.clone();
        while !left.is_empty() {
            let end = ledger.end_of_stretch(&left, STRETCH_SLOTS);
            worker = self.digest(worker, vec![agent.clone()], left.start..end).await?;
            left.start = end;
        }
        Ok(worker)
    }

    async fn digest<D: Digest>(
        &self,
        mut worker: Worker<D>,
        agents: Vec<Agent>,
        stretch: Range<Timestamp>,
    ) -> Result<Worker<D>> {
        let names = agents.iter().map(|agent| agent.identity.name.clone()).collect();
        let briefs = self.ledgers.stores.records.briefs(names, stretch.clone()).await?;
        let bytes = briefs.iter().map(Vec::len).sum::<usize>().max(CHUNK_BYTES / 2);
        worker.chunk_lines = (agents.len() * CHUNK_BYTES / bytes).clamp(1, MAX_CHUNK_LINES);

        let snapshot = self.snapshot.clone();
        let is_last = stretch.end == self.period.end;
        let digest = move || {
            for (agent, briefs) in agents.iter().zip(briefs) {
                let ledger = snapshot.of(agent);
                let timeline = ledger.timeline(&briefs, &stretch, &mut worker.slot_cache)?;
                worker.digest.add(&ledger, timeline)?;
                if is_last {
                    worker.digest.end_line(&ledger)?;
                }
            }
            Ok(worker)
        };
        self.ledgers.on_a_core(digest).await
    }
}
