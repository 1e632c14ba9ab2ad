//! One line's ledger as a timeline, which is what reports read.

use std::ops::Range;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::{Standing, Timeline};
use linegauge_schemas::calendar::Slot;
use linegauge_schemas::record::{Outcome, Record};

use super::line::Ledger;
use super::slot_cache::SlotCache;
use super::standing::mismatch;

impl Ledger<'_> {
    /// The scheduled slots of a period, given the briefs of its records. These are the same slots
    /// as in [`pages`](Self::pages), without the cost of a record for each.
    pub(super) fn timeline(
        &self,
        briefs: &[u8],
        period: &Range<Timestamp>,
        slot_cache: &mut SlotCache,
    ) -> Result<Timeline> {
        let agent = &self.agent.identity;
        let now = self.all.now;
        let mut timeline = Timeline::unpack(&agent.name, briefs)?;
        let past = period.start..period.end.min(now);
        timeline.sift(|source| self.judge(source, &past, slot_cache));
        for assignment in &self.assignments {
            for (schedule, settings) in
                assignment.plan.schedules.iter().filter(|(_, each)| each.trigger().is_none())
            {
                let mut slots = slot_cache.firings(assignment, schedule, &past);
                let last = slots.last().and_then(|last| {
                    assignment.next_round(agent, schedule, Timestamp::from_second(*last).ok()?)
                });
                let Some(round) = last else { continue };
                // A round starts before the next one's nominal time, so only the last can be still to come.
                slots.pop_if(|_| round.planned > now);
                // Offsets are costly, and reports need only those of wide spreads.
                let offset = |slot: i64| {
                    let slot =
                        Timestamp::from_second(slot).ok().filter(|_| settings.is_widely_spread());
                    let round = slot.and_then(|slot| assignment.next_round(agent, schedule, slot));
                    round.map_or(0, |round| round.planned.as_second() - round.slot.as_second())
                };
                for task in &settings.run {
                    timeline.owe(
                        assignment.record(
                            &agent.name,
                            &Slot { schedule, task, round },
                            Outcome::Unreported,
                            None,
                        ),
                        &slots,
                        offset,
                    );
                }
            }
        }
        Ok(timeline)
    }

    /// What tells the standing of a task's slots, in rising order. Nearly all are among the firings
    /// that the cache has, so few need the calendar.
    fn judge<'a>(
        &'a self,
        source: &mut Record,
        past: &Range<Timestamp>,
        slot_cache: &mut SlotCache,
    ) -> impl FnMut(i64) -> Standing + use<'a> {
        let mut firings = Vec::new();
        let mut direction = source.direction;
        for assignment in self.of_its_revision(source) {
            if let (None, Some(schedule)) = (mismatch(assignment, source), &source.schedule) {
                firings.extend(slot_cache.firings(assignment, schedule, past));
                direction = assignment.plan.tasks[&source.task].direction();
            }
        }
        source.direction = direction;
        let source = source.clone();
        let mut firings = firings.into_iter().peekable();
        move |slot| {
            while firings.next_if(|firing| *firing < slot).is_some() {}
            match firings.peek() == Some(&slot) {
                true => Standing::Owed,
                false => {
                    self.standing_at(&source, Timestamp::from_second(slot).unwrap_or_default())
                }
            }
        }
    }
}
