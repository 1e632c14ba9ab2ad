//! The limit on a plan's slots. They are counted by arithmetic, and with no regard to the date, so a
//! plan is within the limit either always or never.

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

use super::{AGENT_ZONE, Plan, Schedule};
use crate::calendar::Zone;
use crate::text::{InvalidValue, invalid};

const MAX_SLOTS_A_DAY: u64 = 1_000_000;

const DAY_SECONDS: u64 = 86_400;
const ANY_DATE: Date = Date::constant(2001, 1, 1);

impl Plan {
    /// Checks that the plan, read in this zone, gives a line at most 1,000,000 slots a day.
    pub fn check_size(&self, zone: &Zone) -> Result<(), InvalidValue> {
        if self.slots(most_firings) <= MAX_SLOTS_A_DAY {
            return Ok(());
        }
        let campaign = self.campaign_seconds(zone).unwrap_or(u64::MAX);
        let slots_on = |date| {
            self.slots(|schedule| {
                let in_campaign = campaign.div_ceil(least_gap_seconds(schedule));
                self.firings_on(date, schedule).min(in_campaign)
            })
        };
        match ANY_DATE.series(1.day()).take(7).map(slots_on).max() {
            Some(slots) if slots > MAX_SLOTS_A_DAY => Err(invalid!(
                "the plan gives a line {slots} slots a day, and the limit is {MAX_SLOTS_A_DAY}; \
                 lengthen \"every\", or run fewer tasks"
            )),
            _ => Ok(()),
        }
    }

    fn slots(&self, firings: impl Fn(&Schedule) -> u64) -> u64 {
        self.schedules.values().map(|each| firings(each) * each.run.len() as u64).sum()
    }

    /// How long the campaign lasts, if it has both ends and they are the same for every agent.
    fn campaign_seconds(&self, zone: &Zone) -> Option<u64> {
        let length = self.end?.end(zone)?.duration_since(self.start?.start(zone)?);
        let is_shared = self.timezone.as_deref() != Some(AGENT_ZONE);
        is_shared.then(|| length.as_secs_f64().ceil() as u64)
    }

    /// How often a schedule fires on that day of the week, if its `cron` or `at` names the date.
    fn firings_on(&self, date: Date, schedule: &Schedule) -> u64 {
        let window = schedule.window.as_ref().and_then(|name| self.windows.get(name));
        let firings_in = |open: Range<u64>| match (schedule.every, &schedule.cron) {
            (Some(_), _) => {
                let every = least_gap_seconds(schedule);
                open.end.div_ceil(every) - open.start.div_ceil(every)
            }
            (_, Some(cron)) => cron.firings_in(open.start / 60..open.end / 60),
            _ => most_firings(schedule),
        };
        match window {
            Some(window) => window.open_seconds(date).map(firings_in).sum(),
            None => firings_in(0..DAY_SECONDS),
        }
    }
}

/// An upper bound on a day's firings. An event gives no slot that is owed.
fn most_firings(schedule: &Schedule) -> u64 {
    if schedule.when.is_some() { 0 } else { DAY_SECONDS.div_ceil(least_gap_seconds(schedule)) }
}

fn least_gap_seconds(schedule: &Schedule) -> u64 {
    match (schedule.every, &schedule.cron) {
        (Some(every), _) => every.get().as_secs().max(1),
        (_, Some(_)) => 60,
        _ => u64::MAX,
    }
}
