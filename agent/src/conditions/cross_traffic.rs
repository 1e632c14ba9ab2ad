//! Checks `require.quiet` and `require.cpu`: cross traffic on the line, and CPU load on the
//! gateway.
//!
//! Before a test, the agent samples the interface counters while it sends nothing itself: its tests
//! end only once their packets have drained, and its calls to the controller wait. Latency probes
//! continue, but their bytes are subtracted, so only cross traffic is counted.

use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::plan::{Quiet, Task, Threshold};
use linegauge_schemas::record::{CrossTraffic, Reason, TrafficDuring};

use super::wan;
use crate::agent::Agent;
use crate::gateway::{Gateway, PerDirection, Ticks};
use crate::scheduler::{GRACE, Obstacle, Track};

const DEFAULT_WATCH: Duration = Duration::from_secs(2);

/// A 32-bit byte counter cannot wrap fully in this time, even at 10 Gbit/s.
const MAX_STEP: Duration = Duration::from_secs(2);

/// A counter wrap or reset, a new interface or a suspend invalidates a sampling step. Each step may
/// be repeated once, and this many more repeats are allowed in all.
const EXTRA_STEPS: u32 = 2;

/// An allowance for a test's handshakes, reports and feedback, and for pulls made during it.
const CONTROL_BYTES: f64 = 250_000.0;
const CONTROL_BYTES_PER_SECOND: f64 = 25_000.0;

const NO_LIMIT: u64 = u64::MAX;

/// The counters at one moment.
pub(crate) struct Sample {
    /// The interface's name and index, or the kind of source that replaces it.
    source: (String, Option<u32>),
    bytes: PerDirection<u64>,
    /// The bytes of the agent's latency probes; `None` if the counters exclude the gateway's own
    /// traffic.
    probes: Option<PerDirection<u32>>,
    uptime: Duration,
}

/// The result of the checks before a test.
#[derive(Default)]
pub(crate) struct Watched {
    pub(crate) traffic: Option<CrossTraffic>,
    pub(crate) cpu_busy_ratio: Option<f64>,
    pub(crate) obstacle: Option<Obstacle>,
}

pub(crate) fn needs_watching(track: &Track) -> bool {
    track.schedule().require.quiet.is_some() || track.schedule().require.cpu.is_some()
}

/// Measures cross traffic and CPU load, if the schedule requires them.
pub(crate) async fn watch(agent: &Agent<'_, impl Gateway>, track: &Track) -> Result<Watched> {
    let require = &track.schedule().require;
    let mut found = Watched::default();
    let asked = require.quiet.as_ref().and_then(|rule| rule.watch);
    let length = asked.map_or(DEFAULT_WATCH.min(track.length() / 4), |watch| watch.get());
    let ticks = require.cpu.and_then(|_| agent.gateway.processor_ticks());
    if let Some(rule) = &require.quiet {
        let Some(limits) = limits(agent, rule)? else {
            let remedy = "give the agent the labels tier-down and tier-up";
            return Ok(Watched {
                obstacle: Some(Obstacle::new(Reason::TierUnknown, remedy)),
                ..found
            });
        };
        let _quiet = agent.wakeups.quiet.take().await;
        match traffic(agent, length, track.tries.cross_traffic.as_ref()).await? {
            Ok(traffic) => {
                found.obstacle = exceeds([traffic.down_bps, traffic.up_bps], limits)
                    .then(|| Reason::CrossTraffic.into());
                found.traffic = Some(traffic);
            }
            Err(why) => {
                return Ok(Watched {
                    obstacle: Some(Obstacle::new(Reason::TrafficUnknown, why)),
                    ..found
                });
            }
        }
    } else {
        tokio::time::sleep(length).await;
    }
    if let Some(limit) = require.cpu {
        found.cpu_busy_ratio = ticks.zip(agent.gateway.processor_ticks()).and_then(busy_ratio);
        found.obstacle = found.obstacle.or(match found.cpu_busy_ratio {
            Some(ratio) if ratio <= limit.ratio() => None,
            Some(ratio) => Some(Obstacle::new(
                Reason::Cpu,
                format!("the processors were {:.0}% busy", ratio * 100.0),
            )),
            None => Some(Obstacle::new(Reason::Cpu, "the processors' load cannot be read")),
        });
    }
    Ok(found)
}

/// The cross traffic since `before`, and whether it invalidates the test. The test's own bytes on
/// the interface are known only roughly, so an upper bound on them is subtracted.
pub(crate) async fn during_test(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
    before: &Sample,
    sent_bytes: u64,
) -> Result<(Option<TrafficDuring>, Option<Obstacle>)> {
    let rule = track.schedule().require.quiet.as_ref();
    let Some(limits) = rule.map(|rule| limits(agent, rule)).transpose()?.flatten() else {
        return Ok((None, None));
    };
    let unknown = |why: &str| Ok((None, Some(Obstacle::new(Reason::TrafficUnknown, why))));
    let after = match sample(agent).await? {
        Ok(after) if after.source == before.source => after,
        Ok(_) => return unknown("the interface changed during the test"),
        Err(why) => return unknown(&why),
    };
    let seconds = (after.uptime - before.uptime).as_secs_f64();
    let has_gone_back = [0, 1].map(|side| after.bytes[side] < before.bytes[side]);
    let rates = [(0, Direction::Down), (1, Direction::Up)].map(|(side, direction)| {
        let counted = after.bytes[side].wrapping_sub(before.bytes[side]);
        let counted = if has_gone_back[side] { (counted as u32).into() } else { counted };
        let own = after.probes_since(before, side).map_or(0.0, |probes| {
            let load = sent_bytes as f64 * share_of_load(track.task(), direction);
            probes as f64 + load + CONTROL_BYTES + CONTROL_BYTES_PER_SECOND * seconds
        });
        ((counted as f64 - own) * 8.0 / seconds.max(1.0)) as u64
    });
    // A counter that went back counts as a 32-bit wrap only if that gives a rate under the limit,
    // which a reset seldom would.
    let may_be_reset = |side: usize| {
        let quiet = if limits[side] == NO_LIMIT { limits[1 - side] } else { limits[side] };
        has_gone_back[side] && (before.bytes[side] >> 32 > 0 || rates[side] > quiet)
    };
    if may_be_reset(0) || may_be_reset(1) {
        return unknown("the counters went back during the test");
    }
    let interference = exceeds(rates, limits).then(|| {
        Obstacle::new(Reason::CrossTraffic, "the household used the line during the test")
    });
    Ok((Some(TrafficDuring { down_bps: rates[0], up_bps: rates[1] }), interference))
}

/// An upper bound on a test's bytes on the interface in one direction, per byte of its load.
fn share_of_load(task: &Task, side: Direction) -> f64 {
    let is_loaded = task.direction().unwrap_or(Direction::Both).each().any(|each| each == side);
    let overhead = task.description().map(|method| method.overhead);
    overhead.map_or(0.0, |overhead| if is_loaded { overhead.forward } else { overhead.reverse })
}

pub(crate) async fn sample(agent: &Agent<'_, impl Gateway>) -> Result<Result<Sample, String>> {
    let gateway = &agent.gateway;
    let config = agent.config();
    let (source, bytes) = match (&config.counters, wan::interface(agent)?) {
        (Some(source), _) => {
            let kind = if source.command.is_some() { "(command)" } else { "(files)" };
            ((kind.to_owned(), None), gateway.other_counters(source).await)
        }
        (None, Some(name)) => {
            let bytes = gateway.counters(&name);
            let index = gateway.link(&name).map(|link| link.index);
            ((name, index), bytes)
        }
        (None, None) => {
            return Ok(Err(
                "there is no default route; name the WAN interface with --wan".to_owned()
            ));
        }
    };
    let counts_own = !config.counters.as_ref().is_some_and(|source| source.household_only);
    Ok(bytes.map(|bytes| Sample {
        source,
        bytes,
        probes: counts_own.then(|| gateway.probe_bytes()),
        uptime: gateway.uptime(),
    }))
}

impl Sample {
    /// The cross traffic's bytes. `None` if a counter went back, since a wrap looks like a reset.
    fn others_since(&self, earlier: &Self) -> Option<PerDirection<u64>> {
        let others = |side: usize| {
            let counted = self.bytes[side].checked_sub(earlier.bytes[side])?;
            Some(counted.saturating_sub(self.probes_since(earlier, side).unwrap_or(0)))
        };
        Some([others(0)?, others(1)?]).filter(|_| self.source == earlier.source)
    }

    fn probes_since(&self, earlier: &Self, side: usize) -> Option<u64> {
        Some(self.probes?[side].wrapping_sub(earlier.probes?[side]).into())
    }
}

/// Measures cross traffic in steps. An invalid step is discarded and repeated.
async fn traffic(
    agent: &Agent<'_, impl Gateway>,
    length: Duration,
    earlier: Option<&CrossTraffic>,
) -> Result<Result<CrossTraffic, String>> {
    let steps = length.div_duration_f64(MAX_STEP).ceil().max(1.0) as u32;
    let mut bytes = [0.0; 2];
    let mut watched = Duration::ZERO;
    let mut good = 0;
    let mut last = sample(agent).await?;
    for _ in 0..2 * steps + EXTRA_STEPS {
        let Ok(before) = last else { break };
        tokio::time::sleep(length / steps).await;
        last = sample(agent).await?;
        let Ok(after) = &last else { break };
        let was_awake = after.uptime - before.uptime <= length / steps + GRACE.unsigned_abs();
        let Some(others) = after.others_since(&before).filter(|_| was_awake) else { continue };
        bytes = [0, 1].map(|side| bytes[side] + others[side] as f64);
        watched += after.uptime - before.uptime;
        good += 1;
        if good == steps {
            let [down_bps, up_bps] =
                bytes.map(|bytes| (bytes * 8.0 / watched.as_secs_f64()) as u64);
            return Ok(Ok(CrossTraffic {
                interface: after.source.0.clone(),
                watched_ms: watched.as_millis() as u64,
                down_bps,
                up_bps,
                peak_down_bps: earlier.map_or(0, |earlier| earlier.peak_down_bps).max(down_bps),
                peak_up_bps: earlier.map_or(0, |earlier| earlier.peak_up_bps).max(up_bps),
            }));
        }
    }
    Ok(last.and_then(|last| Err(format!("the counters of {} keep being reset", last.source.0))))
}

/// The limit on cross traffic in each direction; `None` if it depends on an unknown tier.
fn limits(agent: &Agent<'_, impl Gateway>, rule: &Quiet) -> Result<Option<PerDirection<u64>>> {
    let tier = agent.tier()?;
    let limit = |threshold: Option<Threshold>, tier| {
        threshold.map_or(Some(NO_LIMIT), |threshold| threshold.bps(tier))
    };
    Ok(limit(rule.down, tier.down).zip(limit(rule.up, tier.up)).map(Into::into))
}

fn exceeds(rates: PerDirection<u64>, limits: PerDirection<u64>) -> bool {
    rates[0] > limits[0] || rates[1] > limits[1]
}

fn busy_ratio((before, after): (Ticks, Ticks)) -> Option<f64> {
    let all = after.all.checked_sub(before.all).filter(|all| *all > 0)?;
    let ratio = after.busy.saturating_sub(before.busy) as f64 / all as f64;
    Some((ratio.min(1.0) * 1000.0).round() / 1000.0)
}
