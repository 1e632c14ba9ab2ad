//! Records for people to read.

use std::collections::BTreeMap;

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::{Outcome, Reason, Record};
use linegauge_schemas::units::BitRate;
use serde_json::Value;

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
        (None, _) => record
            .result
            .as_ref()
            .and_then(|result| summarise_result(&record.method, result))
            .unwrap_or_default(),
    }
}

/// The result may have been cut down to its headline fields.
fn summarise_result(method: &Method, result: &Value) -> Option<String> {
    let bps = |value: &Value| value.as_u64().map(rate);
    Some(match method {
        Method::Capacity => summarise_capacity(result)?,
        Method::Mbm => {
            result["verdict"].as_str()?.to_owned() + &mbm_target(result).unwrap_or_default()
        }
        Method::Rpm => format!(
            "{} RPM at {}, {} confidence",
            result["rpm"].as_u64()?,
            bps(&result["goodput_bps"])?,
            result["confidence"].as_str()?
        ),
        Method::Tcp => format!(
            "{}, time ratio {:.2}",
            bps(&result["throughput_bps"])?,
            result["transfer_time_ratio"].as_f64()?
        ),
        Method::Latency => summarise_latency(result)?,
        _ => return None,
    })
}

fn summarise_capacity(result: &Value) -> Option<String> {
    let (sustained, modes) = (rate(result["sustained_bps"].as_u64()?), &result["modes"]);
    Some(if result["search"] == "fixed" {
        let fixed = result["parameters"]["fixed_bps"].as_u64().map_or("rate".to_owned(), rate);
        format!("{sustained} delivered of a fixed {fixed}")
    } else if modes[1].is_object() {
        format!("{sustained} after a boost of {}", rate(modes[0]["level_bps"].as_u64()?))
    } else {
        sustained
    })
}

/// What the verdict is for, and the test that failed.
fn mbm_target(result: &Value) -> Option<String> {
    let (bps, rtt) = (result["target_rate_bps"].as_u64()?, result["target_rtt_ms"].as_f64()?);
    let failed = result["tests"].as_array()?.iter().find(|test| test["verdict"] == "fail");
    let failed = failed.and_then(|test| test["test"].as_str()).map(|test| format!(" ({test})"));
    Some(format!(" for {} at {rtt} ms{}", BitRate::from_bps(bps), failed.unwrap_or_default()))
}

fn summarise_latency(result: &Value) -> Option<String> {
    let median = result["rtt_median_ms"].as_f64().map(|median| format!("{median:.2} ms, "));
    let outages = match result["outages"].as_array()?.len() {
        0 => String::new(),
        1 => ", 1 outage".to_owned(),
        count => format!(", {count} outages"),
    };
    Some(format!(
        "{}{} of {} lost{outages}",
        median.unwrap_or_default(),
        result["lost"].as_u64()?,
        result["sent"].as_u64()?
    ))
}

fn rate(bps: u64) -> String {
    format!("{:.2}", BitRate::from_bps(bps))
}
