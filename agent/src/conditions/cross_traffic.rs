//! Checks `require.quiet` and `require.cpu`: cross traffic on the line, and CPU load on the
//! gateway.
//!
//! Before a test, the agent samples the interface counters once the packets of its last test have
//! drained, while its calls to the controller wait. Latency probes continue, and are subtracted.

use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::plan::{Quiet, Threshold};
use linegauge_schemas::record::{CrossTraffic, Reason};

use super::counters::{Sample, others_bps};
use crate::agent::Agent;
use crate::gateway::{Gateway, PerDirection, Ticks};
use crate::scheduler::{GRACE, Obstacle, Track};
use crate::wan::Wan;

const DEFAULT_WATCH: Duration = Duration::from_secs(2);

/// A 32-bit byte counter cannot wrap fully in this time, even at 10 Gbit/s.
const MAX_STEP: Duration = Duration::from_secs(2);

/// A counter wrap or reset, a new interface or a suspend invalidates a sampling step. Each step may
/// be repeated once, and this many more repeats are allowed in all.
const EXTRA_STEPS: u32 = 2;

/// How long the packets of an earlier test may go on arriving.
const MAX_DRAIN: Duration = Duration::from_secs(12);

const NO_LIMIT: u64 = u64::MAX;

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
pub(crate) async fn watch(
    agent: &Agent<'_, impl Gateway>,
    wan: &Wan,
    track: &Track,
) -> Result<Watched> {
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
        match traffic(agent, wan, length, track.tries.cross_traffic.as_ref()).await {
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

/// Measures cross traffic in steps. An invalid step is discarded and repeated.
async fn traffic(
    agent: &Agent<'_, impl Gateway>,
    wan: &Wan,
    length: Duration,
    earlier: Option<&CrossTraffic>,
) -> Result<CrossTraffic, String> {
    let count = length.div_duration_f64(MAX_STEP).ceil().max(1.0) as u32;
    let mut steps = [Vec::new(), Vec::new()];
    let mut last = Sample::take(agent, wan).await?;
    let drained_by = last.uptime + MAX_DRAIN;
    let mut repeats = count + EXTRA_STEPS;
    while steps[0].len() < count as usize {
        tokio::time::sleep(length / count).await;
        let before = std::mem::replace(&mut last, Sample::take(agent, wan).await?);
        let was_awake = last.uptime - before.uptime <= length / count + GRACE.unsigned_abs();
        match last.since(&before, wan.encapsulation_bytes(None)).filter(|_| was_awake) {
            Some(step) => steps.iter_mut().zip(step).for_each(|(steps, step)| steps.push(step)),
            None if last.was_blind_since(&before) && last.uptime < drained_by => {}
            None if repeats > 0 => repeats -= 1,
            None => return Err(format!("the counters of {} keep being reset", last.source.0)),
        }
    }
    let [down_bps, up_bps] = steps.each_ref().map(|steps| others_bps(steps));
    Ok(CrossTraffic {
        interface: last.source.0,
        watched_ms: steps[0].iter().map(|step| step.seconds * 1e3).sum::<f64>() as u64,
        down_bps,
        up_bps,
        peak_down_bps: earlier.map_or(0, |earlier| earlier.peak_down_bps).max(down_bps),
        peak_up_bps: earlier.map_or(0, |earlier| earlier.peak_up_bps).max(up_bps),
    })
}

/// The limit on cross traffic in each direction; `None` if it depends on an unknown tier.
pub(super) fn limits(
    agent: &Agent<'_, impl Gateway>,
    rule: &Quiet,
) -> Result<Option<PerDirection<u64>>> {
    let tier = agent.tier()?;
    let limit = |threshold: Option<Threshold>, tier| {
        threshold.map_or(Some(NO_LIMIT), |threshold| threshold.bps(tier))
    };
    Ok(limit(rule.down, tier.down).zip(limit(rule.up, tier.up)).map(Into::into))
}

pub(super) fn exceeds(rates: PerDirection<u64>, limits: PerDirection<u64>) -> bool {
    rates[0] > limits[0] || rates[1] > limits[1]
}

fn busy_ratio((before, after): (Ticks, Ticks)) -> Option<f64> {
    let all = after.all.checked_sub(before.all).filter(|all| *all > 0)?;
    let ratio = after.busy.saturating_sub(before.busy) as f64 / all as f64;
    Some((ratio.min(1.0) * 1000.0).round() / 1000.0)
}
