//! TCP throughput, beside iperf3.

use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use linegauge_lab::netns::Isp;
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_terminal::print_table;
use serde_json::Value;

use super::{Bench, DIRECTIONS, spread};
use crate::process::{Process, command, connect, own_client, own_peer};

/// Each case's name, its line or a bare pair, the seconds to run for, and our further flags.
/// Given the bottleneck, Linegauge runs no capacity test, whose cost would be counted.
const CASES: [(&str, Option<&str>, u32, &str); 4] = [
    ("100 Mbit/s", Some("--rate 100Mbit/s"), 30, ""),
    ("MTU 1492", Some("--rate 100Mbit/s --mtu 1492"), 1, "--bottleneck 100Mbit/s"),
    ("MTU 1400", Some("--rate 100Mbit/s --mtu 1400"), 1, "--bottleneck 100Mbit/s"),
    ("bare veth", None, 5, "--bottleneck 40Gbit/s"),
];

struct Trial {
    bps: f64,
    ratio: Option<f64>,
    mtu: Option<f64>,
    /// Of both ends together.
    cpu_seconds_per_gigabyte: f64,
}

impl Bench {
    pub(super) fn throughput(&self) -> Result<()> {
        let mut rows = Vec::new();
        for ((name, line, seconds, flags), direction) in
            CASES.into_iter().flat_map(|case| DIRECTIONS.map(|direction| (case, direction)))
        {
            // iperf3 stalls behind a black hole.
            let iperf3 = self.iperf3.as_ref().filter(|_| !name.starts_with("MTU"));
            let mut ours = Vec::new();
            let mut theirs = Vec::new();
            for _ in 0..self.runs {
                eprintln!("{name}, {direction}: TCP");
                ours.push(linegauge(
                    line,
                    &format!("--direction {direction} --duration {seconds}s {flags}"),
                )?);
                theirs.extend(
                    iperf3
                        .map(|iperf3| other_tool(line, iperf3, direction, seconds))
                        .transpose()?,
                );
            }
            for (tool, trials) in [("Linegauge", ours), ("iperf3", theirs)]
                .into_iter()
                .filter(|(_, trials)| !trials.is_empty())
            {
                rows.push([
                    name.into(),
                    direction.to_string(),
                    tool.into(),
                    spread(trials.iter().map(|trial| trial.bps / 1e6), 2),
                    spread(trials.iter().filter_map(|trial| trial.ratio), 3),
                    spread(trials.iter().filter_map(|trial| trial.mtu), 0),
                    spread(
                        trials
                            .iter()
                            .map(|trial| trial.cpu_seconds_per_gigabyte)
                            .filter(|_| line.is_none()),
                        3,
                    ),
                ]);
            }
        }
        print_table(["CASE", "WAY", "TOOL", "Mbit/s", "TIME RATIO", "MTU", "CPU s/GB"], rows)
    }
}

fn linegauge(line: Option<&str>, flags: &str) -> Result<Trial> {
    let (isp, home) = connect(line)?;
    let peer = Process::start_server(&isp.namespace, &mut own_peer(""), None)?;
    let ended = Process::start(&home.namespace, &mut own_client("tcp", flags), None)?.wait()?;
    let Finding::Tcp(result) = ended.finding()? else { bail!("the agent ran another method") };
    Ok(Trial {
        bps: result.throughput_bps as f64,
        ratio: Some(result.transfer_time_ratio),
        mtu: Some(result.path_mtu.into()),
        cpu_seconds_per_gigabyte: (ended.cpu + peer.stop()?.cpu).as_secs_f64() * 1e9
            / result.transfers[0].bytes as f64,
    })
}

fn other_tool(
    line: Option<&str>,
    iperf3: &Path,
    direction: Direction,
    seconds: u32,
) -> Result<Trial> {
    let (isp, home) = connect(line)?;
    let server =
        Process::start_server(&isp.namespace, &mut command(iperf3.into(), "--server"), None)?;
    let reverse = if direction == Direction::Down { "--reverse" } else { "" };
    let flags = format!(
        "--client {} --json --interval 0 --congestion cubic --time {seconds} {reverse}",
        Isp::ADDRESS
    );
    let ended = Process::start(
        &home.namespace,
        command(iperf3.into(), &flags).stdout(Stdio::piped()),
        None,
    )?
    .wait()?;
    let report: Value = serde_json::from_str(&ended.output).context("iperf3 gave no report")?;
    let figure = |name: &str| {
        report["end"]["sum_received"][name]
            .as_f64()
            .with_context(|| format!("iperf3 failed: {}", report["error"]))
    };
    Ok(Trial {
        bps: figure("bits_per_second")?,
        ratio: None,
        mtu: None,
        cpu_seconds_per_gigabyte: (ended.cpu + server.stop()?.cpu).as_secs_f64() * 1e9
            / figure("bytes")?,
    })
}
