//! Records for people to read.

use std::collections::BTreeMap;

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::methods::capacity::{CapacityResult, Search};
use linegauge_schemas::methods::latency::LatencyResult;
use linegauge_schemas::methods::mbm::{MbmResult, Verdict};
use linegauge_schemas::methods::{Finding, Method};
use linegauge_schemas::record::{Outcome, Reason, Record};
use linegauge_schemas::units::BitRate;

use crate::{print_line, print_table};

/// Prints a table of records and a count of each outcome.
pub fn print_records(records: &[Record]) -> Result<()> {
    if records.is_empty() {
        return print_line("No slots.");
    }
    let name = |name: &Option<Name>| name.as_ref().map(Name::to_string).unwrap_or_default();
    let rows = records.iter().map(|record| {
        [
            record.slot.to_string(),
            record.agent.to_string(),
            name(&record.plan),
            name(&record.schedule),
            record.task.to_string(),
            record.outcome.to_string(),
            summarise(record) + &remarks(record),
        ]
    });
    print_table(["SLOT", "AGENT", "PLAN", "SCHEDULE", "TASK", "OUTCOME", "RESULT"], rows)?;

    let mut counts = BTreeMap::<Outcome, usize>::new();
    for record in records {
        *counts.entry(record.outcome).or_default() += 1;
    }
    let counts: Vec<String> =
        counts.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
    print_line(format_args!("\nSlots: {}", counts.join(", ")))
}

/// What sets a record apart from a scheduled sample with all its detail.
fn remarks(record: &Record) -> String {
    let remarks = [
        record.trigger.as_ref().map(ToString::to_string),
        record.superseded.then(|| "superseded".to_owned()),
        record.abridged.as_ref().map(|_| "abridged".to_owned()),
    ];
    remarks.into_iter().flatten().map(|remark| format!(" [{remark}]")).collect()
}

/// A record's result or reason in a few words. A rate that cannot be trusted is not shown.
pub fn summarise(record: &Record) -> String {
    match (&record.reason, &record.cross_traffic) {
        (Some(reason @ Reason::CrossTraffic), Some(traffic))
            if record.outcome == Outcome::Skipped =>
        {
            format!("{reason} ({} down, {} up)", rate(traffic.down_bps), rate(traffic.up_bps))
        }
        (Some(reason), _) => reason.to_string(),
        (None, _) => match record.finding() {
            Some(Finding::Capacity(result)) => summarise_capacity(&result).unwrap_or_default(),
            Some(Finding::Mbm(result)) => summarise_mbm(&result),
            Some(Finding::Rpm(result)) => result.rpm.map_or_else(String::new, |rpm| {
                format!(
                    "{rpm} RPM at {}, {} confidence",
                    rate(result.goodput_bps),
                    result.confidence
                )
            }),
            Some(Finding::Tcp(result)) => format!(
                "{}, time ratio {:.2}",
                rate(result.throughput_bps),
                result.transfer_time_ratio
            ),
            Some(Finding::Latency(result)) => summarise_latency(&result),
            _ => summarise_headline(record).unwrap_or_default(),
        },
    }
}

/// The main field of a result that has been cut down to its headline fields.
fn summarise_headline(record: &Record) -> Option<String> {
    let result = record.result.as_ref()?;
    Some(match record.method {
        Method::Capacity if result["search"] == "fixed" => {
            format!("{} delivered of a fixed rate", rate(result["sustained_bps"].as_u64()?))
        }
        Method::Capacity => rate(result["sustained_bps"].as_u64()?),
        Method::Tcp => rate(result["throughput_bps"].as_u64()?),
        Method::Rpm => format!("{} RPM", result["rpm"].as_u64()?),
        Method::Latency => format!("{:.2} ms", result["rtt_median_ms"].as_f64()?),
        _ => result["verdict"].as_str()?.to_owned(),
    })
}

fn summarise_mbm(result: &MbmResult) -> String {
    let target =
        format!("{} at {} ms", BitRate::from_bps(result.target_rate_bps), result.target_rtt_ms);
    match result.deciding_test().filter(|_| result.verdict == Verdict::Fail) {
        Some(failed) => format!("fail for {target} ({})", failed.test),
        None => format!("{} for {target}", result.verdict),
    }
}

fn summarise_latency(result: &LatencyResult) -> String {
    let median = result.idle.rtt_median_ms.map(|median| format!("{median:.2} ms, "));
    let outages = match result.outages.len() {
        0 => String::new(),
        1 => ", 1 outage".to_owned(),
        count => format!(", {count} outages"),
    };
    format!(
        "{}{} of {} lost{outages}",
        median.unwrap_or_default(),
        result.idle.lost,
        result.idle.sent
    )
}

fn summarise_capacity(result: &CapacityResult) -> Option<String> {
    let sustained = rate(result.sustained_bps?);
    Some(match (&result.modes[..], result.search) {
        (_, Search::Fixed) => {
            format!("{sustained} delivered of a fixed {}", rate(result.parameters.fixed_bps?))
        }
        ([boost, _, ..], _) => format!("{sustained} after a boost of {}", rate(boost.level_bps)),
        _ => sustained,
    })
}

fn rate(bps: u64) -> String {
    format!("{:.2}", BitRate::from_bps(bps))
}
