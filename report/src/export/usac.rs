//! Files modelled on USAC's uploads for CAF performance testing. They hold scheduled samples only.

use std::net::SocketAddr;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::limits::MAX_BPS;
use linegauge_schemas::methods::{Direction, Method};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Reason};

use crate::brief::Brief;
use crate::cell::{or_empty, row, word};
use crate::filing::reaches_required_rate;
use crate::{Entry, fields};

pub(super) const SPEED_HEADER: &str = "HUBB Location ID,Subscriber ID,Speed Type,IP Target,Start Test,End Test,Bytes,Test Status,Comment\r\n";
pub(super) const LATENCY_HEADER: &str = "HUBB Location ID,Subscriber ID,IP Target,Start Test,Latency,Packets Sent,Packets Received,Test Status,Comment\r\n";

/// A day, which is far longer than any task may run.
const MAX_TRANSFER_MILLIS: i64 = 86_400_000;

const RAN: &str = "1";
const CROSS_TRAFFIC: &str = "2";
const NOT_RUN: &str = "3";

pub(super) fn speed_rows(entry: &Entry<'_>) -> Vec<u8> {
    let is_sample = entry.record.trigger.is_none() && !entry.has_fixed_rate();
    let directions =
        entry.record.direction.filter(|_| is_sample).into_iter().flat_map(Direction::each);
    directions.flat_map(|direction| speed_row(entry, direction)).collect()
}

fn speed_row(entry: &Entry<'_>, direction: Direction) -> Vec<u8> {
    let transfer = transfer(entry, direction);
    let layer = (entry.record.method == Method::Capacity).then_some("IP layer");
    let [status, comment] = status(entry, transfer.is_some(), layer);
    let end = transfer.and_then(|(length, _)| start(entry).checked_add(length).ok());
    row([
        or_empty(entry.label("location-id")),
        subscriber(entry),
        if direction == Direction::Up { "2" } else { "1" }.to_owned(),
        target(entry),
        local(entry, start(entry)),
        or_empty(end.map(|end| local(entry, end))),
        or_empty(transfer.map(|(_, bytes)| bytes)),
        status,
        comment,
    ])
}

/// A transfer's duration and bytes, if they are possible. Readers divide them to get the rate, so
/// the duration covers the transfer alone. If the record has no such duration, the bytes are derived
/// from the rate.
fn transfer(entry: &Entry<'_>, direction: Direction) -> Option<(SignedDuration, u64)> {
    let record = entry.record;
    let bps =
        fields::delivered_bps(record, direction).filter(|_| record.outcome == Outcome::Measured)?;
    let timed = fields::transfer(record, direction).and_then(|transfer| {
        Some((transfer["transfer_time_ms"].as_f64()?.round() as i64, transfer["bytes"].as_u64()?))
    });
    let (millis, bytes) = timed.or_else(|| {
        let millis = record.ended?.as_millisecond() - record.started?.as_millisecond();
        Some((millis, (bps * millis as f64 / 8e3).round() as u64))
    })?;
    let is_possible = (1..=MAX_TRANSFER_MILLIS).contains(&millis)
        && bytes / millis.unsigned_abs() <= MAX_BPS / 8000;
    let (millis, bytes) = is_possible.then_some((millis, bytes))?;
    let millis = (entry.required_rate(direction))
        .map_or(millis, |required| rounded_fairly(millis, bytes, bps, required));
    Some((SignedDuration::from_millis(millis), bytes))
}

/// The file has whole milliseconds. Where the nearest would turn a pass into a fail or the
/// reverse, this is the one on the other side.
fn rounded_fairly(millis: i64, bytes: u64, bps: f64, required: f64) -> i64 {
    let is_fair = |millis: &i64| {
        let filed = bytes as f64 * 8e3 / *millis as f64;
        *millis > 0
            && reaches_required_rate(filed, required) == reaches_required_rate(bps, required)
    };
    [millis, millis - 1, millis + 1].into_iter().find(is_fair).unwrap_or(millis)
}

pub(super) fn latency_row(entry: &Entry<'_>) -> Vec<u8> {
    if entry.record.trigger.is_some() {
        return Vec::new();
    }
    let is_measured = entry.record.outcome == Outcome::Measured;
    let [sent, lost] = ["sent", "lost"].map(|field| entry.field(field).as_u64());
    let packets = match entry.task() {
        Some(Task::Latency(task)) if Brief::of(entry.record).found_line_down() => {
            Some((task.probe_count().into(), 0))
        }
        _ => sent
            .zip(lost)
            .filter(|_| is_measured)
            .map(|(sent, lost)| (sent, sent.saturating_sub(lost))),
    };
    let [status, comment] = status(entry, packets.is_some(), None);
    row([
        or_empty(entry.label("location-id")),
        subscriber(entry),
        target(entry),
        local(entry, start(entry)),
        or_empty(entry.field("rtt_median_ms").as_f64().filter(|_| is_measured).map(f64::round)),
        or_empty(packets.map(|(sent, _)| sent)),
        or_empty(packets.map(|(_, received)| received)),
        status,
        comment,
    ])
}

/// The status and the comment.
fn status(entry: &Entry<'_>, has_result: bool, remark: Option<&str>) -> [String; 2] {
    let record = entry.record;
    let status = match record.reason {
        _ if has_result => RAN,
        Some(Reason::CrossTraffic) => CROSS_TRAFFIC,
        _ => NOT_RUN,
    };
    let outcome = match record.outcome {
        Outcome::Measured => (!has_result).then(|| "the result is incomplete".to_owned()),
        outcome => Some(format!("{outcome} {}", word(&record.reason)).trim_end().to_owned()),
    };
    let remarks = [
        remark,
        entry.label("location-id").is_none().then_some("no location-id in the roster"),
        entry.label("simulated").map(|_| "simulated"),
    ];
    let comment: Vec<&str> =
        outcome.as_deref().into_iter().chain(remarks.into_iter().flatten()).collect();
    [status.to_owned(), comment.join(". ")]
}

fn subscriber(entry: &Entry<'_>) -> String {
    entry.label("subscriber-id").unwrap_or(entry.record.agent.as_str()).to_owned()
}

/// The address that was used, or else the first host that would have been.
fn target(entry: &Entry<'_>) -> String {
    let used = entry.field("peer").as_str().or_else(|| entry.field("flows")[0]["peer"].as_str());
    let used = used.and_then(|address| address.parse::<SocketAddr>().ok());
    let planned =
        || Some(entry.plan?.peers.get(entry.task()?.peer()?)?.first()?.or_port(0).0.to_owned());
    used.map(|address| address.ip().to_string()).or_else(planned).unwrap_or_default()
}

fn start(entry: &Entry<'_>) -> Timestamp {
    entry.record.started.unwrap_or(entry.record.planned)
}

/// Such as `2026-03-02 18:00:04:250-05:00`.
fn local(entry: &Entry<'_>, time: Timestamp) -> String {
    entry.zone.zoned(time).strftime("%Y-%m-%d %H:%M:%S:%3f%:z").to_string()
}
