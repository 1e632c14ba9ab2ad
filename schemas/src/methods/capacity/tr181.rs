//! A capacity record under the names of TR-181's `Device.IP.Diagnostics.IPLayerCapacityMetrics`.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{CapacityResult, Phase, SubInterval};
use crate::record::{Outcome, Reason, Record};

/// The output parameters for a capacity record: rates in Mbit/s to two decimals, delays in seconds.
/// TR-181 cannot mark a result as inconclusive, so only a measured one has figures.
pub fn tr181(record: &Record) -> Value {
    let state = match (record.outcome, &record.reason) {
        (Outcome::Measured, _) => "Complete",
        (_, Some(Reason::LineDown)) => "Error_NoRouteToHost",
        (_, Some(Reason::PeerUnreachable)) => "Error_NoResponse",
        (_, Some(Reason::PeerRefused | Reason::PeerBusy)) => "Error_RejectedByRemote",
        (_, Some(Reason::Interrupted)) => "Error_Timeout",
        _ => "Error_Other",
    };
    let status = json!({
        "DiagnosticsState": state,
        "StatusMessage": record.reason.as_ref().map(Reason::as_str),
    });
    match record.capacity().filter(|_| record.outcome == Outcome::Measured) {
        Some(result) => merge([
            status,
            summary(&result),
            at_max(&result, result.main.at_max.as_ref()),
            tables(&result),
        ]),
        None => status,
    }
}

fn summary(result: &CapacityResult) -> Value {
    let Phase { at_max, intervals, rtt_min_ms, rtt_max_ms, .. } = &result.main;
    let total = |count: fn(&SubInterval) -> u64| intervals.iter().map(count).sum::<u64>();
    let sent = total(|interval| interval.packets + interval.lost);
    let min_variation =
        intervals.iter().filter_map(|interval| interval.delay_variation_min_ms).min();
    let max_variation =
        intervals.iter().filter_map(|interval| interval.delay_variation_max_ms).max();
    json!({
        "BOMTime": time(result.main.began),
        "EOMTime": intervals.last().map(|last| end_of(result, last)),
        "TmaxUsed": result.parameters.timeout_ms,
        "TestInterval": intervals.last().map(|last| (last.start_ms + result.parameters.sub_interval_ms).div_ceil(1000)),
        "ActiveFlows": result.main.flows.len(),
        "RTTMinAtMax": at_max.as_ref().and_then(|best| best.rtt_min_ms).map(seconds),
        "RTTMaxAtMax": at_max.as_ref().and_then(|best| best.rtt_max_ms).map(seconds),
        "IPLayerCapacitySummary": total(|interval| interval.bps).checked_div(intervals.len() as u64).map(megabits),
        "LossRatioSummary": result.main.loss_ratio,
        "RTTRangeSummary": range(*rtt_min_ms, *rtt_max_ms),
        "PDVRangeSummary": range(min_variation, max_variation),
        "MinRTTSummary": rtt_min_ms.map(seconds),
        "ReorderedRatioSummary": ratio(total(|interval| interval.reordered), sent),
        "ReplicatedRatioSummary": ratio(total(|interval| interval.duplicated), sent),
    })
}

/// The parameters that the top level and each `ModalResult` have in common.
fn at_max(result: &CapacityResult, best: Option<&SubInterval>) -> Value {
    let Some(best) = best else { return json!({}) };
    json!({
        "MaxIPLayerCapacity": megabits(best.bps),
        "TimeOfMax": end_of(result, best),
        "LossRatioAtMax": best.loss_ratio,
        "RTTRangeAtMax": range(best.rtt_min_ms, best.rtt_max_ms),
        "PDVRangeAtMax": range(best.delay_variation_min_ms, best.delay_variation_max_ms),
        "ReorderedRatioAtMax": ratio(best.reordered, best.packets + best.lost),
        "ReplicatedRatioAtMax": ratio(best.duplicated, best.packets + best.lost),
    })
}

/// `ModalResult` begins with the second mode; the first is the top-level maximum.
fn tables(result: &CapacityResult) -> Value {
    let intervals = &result.main.intervals;
    let modal = result.modes.iter().skip(1).map(|mode| at_max(result, result.at_max_of(mode)));
    let incremental = intervals.iter().map(|interval| {
        json!({
            "IPLayerCapacity": megabits(interval.bps),
            "TimeOfSubInterval": end_of(result, interval),
            "LossRatio": interval.loss_ratio,
            "RTTRange": range(interval.rtt_min_ms, interval.rtt_max_ms),
            "PDVRange": range(interval.delay_variation_min_ms, interval.delay_variation_max_ms),
            "ReorderedRatio": ratio(interval.reordered, interval.packets + interval.lost),
            "ReplicatedRatio": ratio(interval.duplicated, interval.packets + interval.lost),
        })
    });
    json!({
        "ModalResultNumberOfEntries": modal.len(),
        "IncrementalResultNumberOfEntries": incremental.len(),
        "ModalResult": modal.collect::<Value>(),
        "IncrementalResult": incremental.collect::<Value>(),
    })
}

fn merge(objects: [Value; 4]) -> Value {
    let fields = objects.iter().filter_map(Value::as_object).flatten();
    fields
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name, value.clone()))
        .collect()
}

fn end_of(result: &CapacityResult, interval: &SubInterval) -> String {
    let millis = i64::from(interval.start_ms) + i64::from(result.parameters.sub_interval_ms);
    time(
        result
            .main
            .began
            .checked_add(SignedDuration::from_millis(millis))
            .unwrap_or(Timestamp::MAX),
    )
}

fn time(instant: Timestamp) -> String {
    format!("{instant:.6}")
}

fn megabits(bps: u64) -> f64 {
    (bps as f64 / 1e4).round() / 100.0
}

fn seconds(millis: u32) -> f64 {
    f64::from(millis) / 1000.0
}

fn range(min: Option<u32>, max: Option<u32>) -> Option<f64> {
    Some(seconds(max?.saturating_sub(min?)))
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
