//! Going through every line's timeline, on all cores and in bounded memory.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use futures_util::future::try_join_all;
use jiff::Timestamp;
use linegauge_report::Timeline;
use tokio::sync::{Mutex, Semaphore};

use crate::almanac::Almanac;
use crate::fleet::Fleet;
use crate::ledger::Ledger;
use crate::{Controller, cores};

/// A worker takes as many agents at once as have about this many bytes of briefs.
const BITE_BYTES: usize = 4 << 20;
const LARGEST_BITE: usize = 2000;
/// Agents with few records say nothing of the next, so it also takes no more than could have this many.
const MOST_SLOTS: usize = 500_000;
/// More than there may be cores, since they wait for a disk or a server for much of the time.
const WORKERS: usize = 8;

impl Controller {
    /// Gives each line's slots in a period to one of several workers, and returns what each made.
    pub(crate) async fn survey<T: Send + 'static>(
        &self,
        fleet: Fleet<'_>,
        period: Range<Timestamp>,
        now: Timestamp,
        begin: impl Fn() -> T,
        add: impl Fn(&mut T, &Ledger<'_>, Timeline) + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let (ledgers, add) = (self.ledgers(now).await?, Arc::new(add));
        let period = period.start.max(ledgers.kept_since)..period.end;
        let slots =
            self.plans().await?.most_slots(&(period.start..period.end.min(now)), MOST_SLOTS / 4);
        let (fleet, largest) =
            (Mutex::new(fleet), (MOST_SLOTS / slots.max(1)).clamp(1, LARGEST_BITE));
        let cores = Semaphore::new(cores());
        let work = async |mut made: T| {
            let (mut almanac, mut bite) = (Almanac::default(), 4);
            loop {
                let agents = fleet.lock().await.take(bite).await?;
                if agents.is_empty() {
                    return Ok(made);
                }
                let names = agents.iter().map(|agent| agent.identity.name.clone()).collect();
                let briefs = self.records.briefs(names, period.clone()).await?;
                let bytes: usize = briefs.iter().map(Vec::len).sum();
                bite = (bite * BITE_BYTES / bytes.max(BITE_BYTES / 2)).clamp(1, largest);

                let (ledgers, add, period) = (ledgers.clone(), add.clone(), period.clone());
                let digest = move || {
                    for (agent, briefs) in agents.iter().zip(briefs) {
                        let ledger = ledgers.of(agent);
                        add(&mut made, &ledger, ledger.timeline(&briefs, &period, &mut almanac)?);
                    }
                    anyhow::Ok((made, almanac))
                };
                let _core = cores.acquire().await?;
                (made, almanac) = tokio::task::spawn_blocking(digest).await??;
            }
        };
        try_join_all((0..WORKERS).map(|_| work(begin())).collect::<Vec<_>>()).await
    }
}
