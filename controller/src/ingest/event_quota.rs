//! Bounding the records of tests that an event starts. No plan says when those are due, so a faulty
//! gateway could send one for every second.

use std::collections::HashMap;
use std::sync::Mutex;

use jiff::Timestamp;
use linegauge_schemas::Name;

use crate::threads::lock;

pub(super) const RECORDS_A_DAY: usize = 1000;
pub(super) const BYTES_A_DAY: usize = 20_000_000;

/// The day, and the bytes that each agent has used of it. Each controller of a cluster has its own.
#[derive(Default)]
pub(crate) struct EventQuota(Mutex<(i64, HashMap<Name, usize>)>);

impl EventQuota {
    /// Charges the agent for a record, and returns whether it was within the quota.
    pub(super) fn admit(&self, agent: &Name, bytes: usize, now: Timestamp) -> bool {
        let (day, used) = &mut *lock(&self.0);
        let today = now.as_second().div_euclid(86_400);
        if std::mem::replace(day, today) != today {
            *used = HashMap::new();
        }
        let used = used.entry(agent.clone()).or_default();
        *used = used.saturating_add(bytes.max(BYTES_A_DAY / RECORDS_A_DAY));
        *used <= BYTES_A_DAY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_agent_has_a_quota_of_records_and_of_bytes_for_each_day() {
        let quota = EventQuota::default();
        let admitted = |agent: &str, bytes, second| {
            let now = Timestamp::from_second(second).unwrap();
            (0..2000).filter(|_| quota.admit(&agent.parse().unwrap(), bytes, now)).count()
        };
        assert_eq!([admitted("a", 500, 0), admitted("b", 1_000_000, 0)], [1000, 20]);
        assert_eq!([admitted("a", 500, 86_399), admitted("a", 500, 86_400)], [0, 1000]);
    }
}
