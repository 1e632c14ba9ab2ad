//! `require.quiet`: whether the household is using the line.
//!
//! The line is watched while the agent itself is silent. Its tests end only once their packets
//! have drained, and its calls to the controller wait. Only its latency probes go on, and they
//! are taken off, so all that is counted is others'.

use std::time::Duration;

use linegauge_schemas::plan::Quiet;
use linegauge_schemas::plan::Threshold;
use linegauge_schemas::record::CrossTraffic;

use crate::gateway::Gateway;

const USUAL_WATCH: Duration = Duration::from_secs(2);

/// Watches the line. `slot_length` shortens the default watch so that a test still fits.
pub(crate) async fn watch(
    gateway: &impl Gateway,
    rule: &Quiet,
    slot_length: Duration,
    earlier: Option<&CrossTraffic>,
) -> Result<CrossTraffic, String> {
    let (before, probed, began) = (gateway.counters()?, gateway.probe_bytes(), gateway.uptime());
    gateway.pause(rule.watch.map_or(USUAL_WATCH.min(slot_length / 4), |watch| watch.get())).await;
    let (after, watched) = (gateway.counters()?, gateway.uptime() - began);

    let rate = |before: u64, after: u64, way: usize| {
        let own = gateway.probe_bytes()[way].wrapping_sub(probed[way]);
        let others = after.checked_sub(before)?.saturating_sub(own.into());
        Some((others as f64 * 8.0 / watched.as_secs_f64()) as u64)
    };
    let rates = rate(before.received, after.received, 0).zip(rate(before.sent, after.sent, 1));
    let (down_bps, up_bps) =
        rates.filter(|_| before.interface == after.interface).ok_or_else(|| {
            format!("the counters of {} were reset while they were watched", before.interface)
        })?;
    Ok(CrossTraffic {
        interface: after.interface,
        watched_ms: watched.as_millis() as u64,
        down_bps,
        up_bps,
        peak_down_bps: earlier.map_or(0, |earlier| earlier.peak_down_bps).max(down_bps),
        peak_up_bps: earlier.map_or(0, |earlier| earlier.peak_up_bps).max(up_bps),
    })
}

pub(crate) fn is_quiet(traffic: &CrossTraffic, rule: &Quiet) -> bool {
    let within =
        |bps, limit: Option<Threshold>| limit.is_none_or(|limit| Some(bps) <= limit.bps(None));
    within(traffic.down_bps, rule.down) && within(traffic.up_bps, rule.up)
}
