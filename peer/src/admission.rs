//! Admitting tests by count and bandwidth, so that they do not slow each other down
//! (RFC 9097 section 10).

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use linegauge_measure::Demand;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::units::{BitRate, Interval};

/// A peer's limits on tests.
#[derive(Debug, Clone, Copy, clap::Args)]
#[non_exhaustive]
pub struct Limits {
    /// The maximum number of concurrent tests; each flow counts as one.
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().max_tests)]
    pub max_tests: u32,
    /// The total bandwidth that tests may reserve in each direction. A test reserves the rate that
    /// it states, or else --max-rate.
    #[arg(long, value_name = "RATE", value_parser = at_least_a_megabit)]
    pub max_bandwidth: Option<BitRate>,
    /// The maximum rate of one test.
    #[arg(long, value_name = "RATE", default_value_t = Limits::default().max_rate, value_parser = at_least_a_megabit)]
    pub max_rate: BitRate,
    /// The maximum duration of a test, or of each part of a suite or a sweep.
    #[arg(long, value_name = "TIME", default_value_t = Limits::default().max_duration, value_parser = at_least_a_second)]
    pub max_duration: Interval,
    /// Also run the tests of RFC 8337 that ignore congestion. They belong in a laboratory.
    #[arg(long)]
    pub allow_lab_tests: bool,
    /// Refuse capacity tests at a fixed rate, which RFC 9946 keeps for a network's own operator.
    #[arg(long)]
    pub refuse_fixed_rates: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_tests: 256,
            max_bandwidth: None,
            max_rate: BitRate::from_bps(100_000_000_000),
            max_duration: Duration::from_secs(60).into(),
            allow_lab_tests: false,
            refuse_fixed_rates: false,
        }
    }
}

fn at_least_a_megabit(text: &str) -> anyhow::Result<BitRate> {
    let rate: BitRate = text.parse()?;
    anyhow::ensure!(rate.bps() >= 1_000_000, "the least is 1 Mbit/s");
    Ok(rate)
}

fn at_least_a_second(text: &str) -> anyhow::Result<Interval> {
    let length: Interval = text.parse()?;
    anyhow::ensure!(length.get().as_secs() >= 1, "the least is 1s");
    Ok(length)
}

/// What running tests have reserved. Bandwidth is downstream, then upstream.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Usage {
    pub(crate) tests: u32,
    pub(crate) bps: [u64; 2],
}

#[derive(Debug)]
pub(crate) struct Admission {
    limits: Limits,
    usage: Arc<Mutex<Usage>>,
}

/// One test's reservation, which ends when this is dropped.
#[derive(Debug)]
pub(crate) struct Permit {
    pub(crate) ceiling_bps: u64,
    pub(crate) longest: Duration,
    reserved: [u64; 2],
    usage: Arc<Mutex<Usage>>,
}

impl Admission {
    pub(crate) fn new(limits: Limits) -> Self {
        Self { limits, usage: Arc::default() }
    }

    pub(crate) fn allows_lab_tests(&self) -> bool {
        self.limits.allow_lab_tests
    }

    pub(crate) fn refuses_fixed_rates(&self) -> bool {
        self.limits.refuse_fixed_rates
    }

    pub(crate) fn usage(&self) -> Usage {
        *self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn admit(&self, demand: Demand) -> Option<Permit> {
        let bandwidth = self.limits.max_bandwidth.map_or(u64::MAX, BitRate::bps);
        let flows = u64::from(demand.flows.max(1));
        let max = self.limits.max_rate.bps() / flows;
        let ceiling_bps = demand.bps.unwrap_or(bandwidth / flows).min(max);
        let reserved = [Direction::Down, Direction::Up].map(|direction| {
            if self.limits.max_bandwidth.is_some()
                && demand.direction.unwrap_or(Direction::Both).each().any(|own| own == direction)
            {
                ceiling_bps
            } else {
                0
            }
        });

        let mut usage = self.usage.lock().unwrap_or_else(PoisonError::into_inner);
        let total = [0, 1].map(|direction| usage.bps[direction] + reserved[direction]);
        if usage.tests >= self.limits.max_tests || total.iter().any(|total| *total > bandwidth) {
            return None;
        }
        *usage = Usage { tests: usage.tests + 1, bps: total };
        Some(Permit {
            ceiling_bps,
            longest: self.limits.max_duration.get(),
            reserved,
            usage: self.usage.clone(),
        })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut usage = self.usage.lock().unwrap_or_else(PoisonError::into_inner);
        *usage = Usage {
            tests: usage.tests - 1,
            bps: [0, 1].map(|direction| usage.bps[direction] - self.reserved[direction]),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admission(max_tests: u32, bandwidth: &str, rate: &str) -> Admission {
        Admission::new(Limits {
            max_tests,
            max_bandwidth: bandwidth.parse().ok(),
            max_rate: rate.parse().unwrap(),
            ..Limits::default()
        })
    }

    fn demand(direction: Direction, megabits: Option<u64>) -> Demand {
        Demand {
            direction: Some(direction),
            bps: megabits.map(|megabits| megabits * 1_000_000),
            flows: 1,
        }
    }

    #[test]
    fn a_permit_is_released_when_its_test_ends() {
        let admission = admission(1, "unlimited", "1 Gbit/s");
        let first = admission.admit(demand(Direction::Down, None));
        assert!(first.is_some() && admission.admit(demand(Direction::Up, None)).is_none());
        drop(first);
        assert!(admission.admit(demand(Direction::Up, None)).is_some());
    }

    #[test]
    fn bandwidth_is_reserved_in_each_direction_apart() {
        let admission = admission(10, "100 Mbit/s", "1 Gbit/s");
        let _held = admission.admit(demand(Direction::Down, Some(60))).unwrap();
        assert!(admission.admit(demand(Direction::Down, Some(41))).is_none());
        assert!(admission.admit(demand(Direction::Down, Some(40))).is_some());
        assert!(admission.admit(demand(Direction::Up, Some(100))).is_some());
        assert!(admission.admit(Demand { direction: None, bps: None, flows: 1 }).is_none());
    }

    #[test]
    fn more_flows_do_not_get_a_test_past_the_rate_cap() {
        let admission = admission(10, "1 Gbit/s", "100 Mbit/s");
        for megabits in [None, Some(80)] {
            let permit =
                admission.admit(Demand { flows: 4, ..demand(Direction::Down, megabits) }).unwrap();
            assert_eq!(permit.ceiling_bps, 25_000_000);
        }
    }
}
