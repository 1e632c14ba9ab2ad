//! Prints Model-Based Metrics as tables: a suite before it runs, and its verdicts.

use anyhow::Result;
use linegauge_schemas::methods::mbm::{MbmResult, MbmTask, ScanReport, Step, Test};
use linegauge_schemas::units::{BitRate, ByteSize};
use linegauge_terminal::{print_json, print_line, print_table};
use serde_json::json;

use super::{figure, key_status};

pub(in crate::cli) fn print_suite(task: &MbmTask, as_json: bool) -> Result<()> {
    let suite = task.suite();
    let target = suite.target;
    let costs: Vec<_> = suite.steps.iter().map(|step| (step, suite.cost(step))).collect();
    let bytes = costs.iter().fold(0, |sum: u64, (_, cost)| sum.saturating_add(cost.bytes));
    let seconds: f64 = costs.iter().map(|(_, cost)| cost.duration.as_secs_f64()).sum();
    if as_json {
        let tests = costs.iter().map(|(step, cost)| {
            json!({
                "test": step.test,
                "burst_packets": step.packets,
                "headway_ms": step.headway.as_secs_f64() * 1e3,
                "run_length": step.criterion.run_length(),
                "least_packets": cost.packets,
                "least_bytes": cost.bytes,
                "least_duration_ms": cost.duration.as_secs_f64() * 1e3,
            })
        });
        return print_json(&json!({
            "target_window_size": target.window,
            "target_run_length": target.run_length,
            "reference_run_length": target.reference_run_length,
            "flows": target.flows,
            "least_bytes": bytes,
            "least_duration_ms": seconds * 1e3,
            "decidable": suite.warning().is_none(),
            "tests": tests.collect::<Vec<_>>(),
        }));
    }
    print_line(format_args!(
        "{} at {}: {}\n",
        task.rate,
        task.rtt,
        model(target.flows, target.window, target.run_length)
    ))?;
    let size = |bytes| format!("{:.1}", ByteSize::from_bytes(bytes));
    let rows = costs.iter().map(|(step, cost)| {
        [
            step.test.to_string(),
            pattern(step),
            step.criterion.run_length().to_string(),
            cost.packets.to_string(),
            format!("{:.2}", cost.duration.as_secs_f64()),
            size(cost.bytes),
        ]
    });
    print_table(["TEST", "STREAM", "RUN LENGTH", "PACKETS", "SECONDS", "DATA"], rows)?;
    let more = if task.test.fills_the_line() {
        "This test fills the line, so a faster one takes more"
    } else {
        "Each loss adds about half of a test's cost"
    };
    print_line(format_args!(
        "\nA line that loses nothing passes in {seconds:.1} s and {}. {more}.",
        size(bytes)
    ))
}

pub(super) fn print(result: &MbmResult) -> Result<()> {
    if let Some(scan) = result.tests.iter().find_map(|test| test.scan.as_ref()) {
        print_scan(scan)?;
    }
    let rows = result.tests.iter().map(|test| {
        let traffic = &test.traffic;
        let [burst, sent, lost, marked, reordered] = [
            test.burst_packets.into(),
            traffic.sent_packets,
            traffic.lost,
            traffic.ce_marked,
            traffic.reordering.packets,
        ]
        .map(|count| count.to_string());
        [
            test.test.to_string(),
            burst,
            sent,
            lost,
            marked,
            reordered,
            test.verdict.to_string(),
            test.cause.clone(),
        ]
    });
    print_table(["TEST", "BURST", "SENT", "LOST", "CE", "REORDERED", "VERDICT", "CAUSE"], rows)?;
    print_line(format_args!(
        "\nThe target needs {}\n{} is {} ms away, {}; {:.1} sent",
        model(result.flows, result.target_window_size, result.target_run_length),
        result.peer,
        figure(result.tests.iter().find_map(|test| test.traffic.test_path_rtt_ms), 1),
        key_status(result.authenticated),
        ByteSize::from_bytes(result.sent_bytes),
    ))
}

fn print_scan(scan: &ScanReport) -> Result<()> {
    let rows = scan.points.iter().map(|point| {
        [
            point.window.to_string(),
            format!("{:.1}", point.rtt_ms),
            format!("{:.2}", BitRate::from_bps(point.bps)),
        ]
    });
    print_table(["WINDOW", "RTT ms", "IP RATE"], rows)?;
    print_line("")
}

fn model(flows: u8, window: u32, run_length: u64) -> String {
    let each = if flows > 1 { format!(" in each of {flows} flows") } else { String::new() };
    format!("a window of {window} packets and a run length of {run_length}{each}")
}

fn pattern(step: &Step) -> String {
    let every = format!("{} every {:.2} ms", step.packets, step.headway.as_secs_f64() * 1e3);
    match step.test {
        Test::Windowed => format!("a window of {}", step.packets),
        Test::Passive => "TCP with a clamped window".to_owned(),
        Test::Slowstart => format!("{every}, in fours"),
        Test::SlowstartAqm => "twice the bottleneck's rate".to_owned(),
        test if test.fills_the_line() => "a growing window".to_owned(),
        _ => every,
    }
}
