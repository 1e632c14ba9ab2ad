//! One attempt at one slot: the checks that come before its test.

use anyhow::Result;
use linegauge_schemas::record::{Outcome, Reason, Record};

use super::Runner;
use crate::conditions::{self, cross_traffic, wan};
use crate::gateway::Gateway;
use crate::scheduler::{Obstacle, Track, TrackId};
use crate::wan::Wan;

impl<G: Gateway> Runner<'_, G> {
    pub(super) async fn attempt(&self, id: TrackId) -> Result<()> {
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        self.scheduler.borrow_mut().track(&id).tries.count += 1;
        let track = self.track(&id);
        let unaffordable = || self.forecast.borrow().obstacle(self.agent, &track);
        let wan = wan::find(self.agent)?;
        if let Some(obstacle) = conditions::start_obstacle(self.agent, &wan, &track)?
            .map_or_else(unaffordable, |found| Ok(Some(found)))?
        {
            self.scheduler.borrow_mut().defer(&id, obstacle, self.agent.now());
            return Ok(());
        }

        let loads = track.task().loads_the_line();
        let watches = cross_traffic::needs_watching(&track);
        let line = if loads || watches {
            Some(self.with_suspend_check(self.agent.wakeups.line.take()).await)
        } else {
            None
        };
        let obstacle = if watches { self.watch(&id, &wan, &track).await? } else { None };
        let _line = line.filter(|_| loads);

        // The plans, the time or the slot's state may have changed during the wait and the checks.
        self.follow_plans()?;
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        let earlier_track = track;
        let track = self.track(&id);
        let time = self.agent.time();
        let wan = if loads || watches { wan::find(self.agent)? } else { wan };
        if track.was_away_since(&earlier_track) {
            self.scheduler.borrow_mut().release(&id);
        } else if let Some(obstacle) =
            conditions::start_obstacle(self.agent, &wan, &track)?.or(obstacle)
        {
            self.scheduler.borrow_mut().defer(&id, obstacle, time.now);
        } else if track.is_withdrawn()
            || !(track.round.planned..track.round.deadline).contains(&time.now)
        {
            self.scheduler.borrow_mut().release(&id);
        } else {
            self.test(&id, &track, &time, wan).await?;
        }
        Ok(())
    }

    pub(super) fn track(&self, id: &TrackId) -> Track {
        self.scheduler.borrow_mut().track(id).clone()
    }

    pub(super) fn interrupted(&self, track: &Track) -> Record {
        track.record(&self.agent.identity, Outcome::Failed, Reason::Interrupted)
    }

    /// A slot may already have a record, from another revision or from a test begun just before a
    /// crash.
    fn settle_if_recorded(&self, id: &TrackId) -> Result<bool> {
        let is_recorded = self.agent.store.has_record(&self.interrupted(&self.track(id)))?;
        if is_recorded {
            self.agent.store.move_cursor(&self.scheduler.borrow_mut().settle(id))?;
        }
        Ok(is_recorded)
    }

    async fn watch(&self, id: &TrackId, wan: &Wan, track: &Track) -> Result<Option<Obstacle>> {
        let watched = self.with_suspend_check(cross_traffic::watch(self.agent, wan, track)).await?;
        let mut scheduler = self.scheduler.borrow_mut();
        let tries = &mut scheduler.track(id).tries;
        tries.cross_traffic = watched.traffic.or(tries.cross_traffic.take());
        tries.cpu_busy_ratio = watched.cpu_busy_ratio;
        Ok(watched.obstacle)
    }
}
