//! Responsiveness, beside mach with nginx.

use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use linegauge_lab::link::Totals;
use linegauge_lab::netns::Isp;
use linegauge_lab::nginx::Site;
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_terminal::print_table;
use serde_json::Value;

use super::{Bench, DIRECTIONS, spread};
use crate::process::{Process, command, own_client, own_peer};

/// Each line's name, its flags, and its IP-layer Mbit/s.
const LINES: [(&str, &str, f64); 3] = [
    ("50 Mbit/s, 10 ms queue", "--rate 50Mbit/s --queue 10ms", 50.0),
    ("50 Mbit/s, 200 ms queue", "--rate 50Mbit/s --queue 200ms", 50.0),
    ("300 Mbit/s", "--rate 300Mbit/s", 300.0),
];

/// The data in a full packet of TCP with timestamps.
const PAYLOAD_SHARE: f64 = 1448.0 / 1500.0;

/// The probes that make the score are those of this much time before the load ends.
const SCORED: Duration = Duration::from_secs(4);

struct Trial {
    direction: Direction,
    rpm: f64,
    goodput_bps: f64,
    /// The time of a probe on a new connection, over the line's true round trip.
    probe_ratio: Option<f64>,
    peak_bytes: u64,
}

impl Bench {
    pub(super) fn responsiveness(&self) -> Result<()> {
        let mut rows = Vec::new();
        for (name, line, megabits) in LINES {
            let mut ours = Vec::new();
            let mut theirs = Vec::new();
            for _ in 0..self.runs {
                eprintln!("{line}: responsiveness");
                ours.extend(
                    DIRECTIONS
                        .into_iter()
                        .map(|direction| linegauge(line, direction))
                        .collect::<Result<Vec<_>>>()?,
                );
                if let Some((mach, nginx)) = self.mach.as_ref().zip(self.nginx.as_ref()) {
                    theirs.extend(other_tool(line, mach, nginx)?);
                }
            }
            for direction in DIRECTIONS {
                for (tool, trials) in [("Linegauge", &ours), ("mach, nginx", &theirs)]
                    .into_iter()
                    .filter(|(_, trials)| !trials.is_empty())
                {
                    let trials = || trials.iter().filter(|trial| trial.direction == direction);
                    let mut scores: Vec<f64> = trials().map(|trial| trial.rpm).collect();
                    scores.sort_by(f64::total_cmp);
                    rows.push([
                        name.into(),
                        direction.to_string(),
                        tool.into(),
                        spread(scores.iter().copied(), 0),
                        format!("{:.0}", scores[scores.len() / 2]),
                        spread(trials().filter_map(|trial| trial.probe_ratio), 2),
                        spread(
                            trials()
                                .map(|trial| trial.goodput_bps / (megabits * 1e4 * PAYLOAD_SHARE)),
                            1,
                        ),
                        spread(trials().map(|trial| trial.peak_bytes as f64 / 1e6), 1),
                    ]);
                }
            }
        }
        print_table(
            ["LINE", "WAY", "TOOL", "RPM", "MEDIAN", "PROBE / TRUE DELAY", "GOODPUT %", "PEAK MB"],
            rows,
        )
    }
}

fn linegauge(line: &str, direction: Direction) -> Result<Trial> {
    let isp = Isp::new()?;
    let home = isp.connect(Some(&line.parse()?))?;
    let _peer = Process::start_server(&isp.namespace, &mut own_peer(""), None)?;
    let mut history = Vec::new();
    let client = Process::start(
        &home.namespace,
        &mut own_client("rpm", &format!("--insecure --direction {direction}")),
        None,
    )?;
    let (ended, peak_bytes) =
        client.watch(|| history.extend(home.totals().map(|totals| (Instant::now(), totals))))?;
    let Finding::Rpm(result) = ended.finding()? else { bail!("the agent ran another method") };
    let probe_seconds = result.new_connection_rpm.map(|rpm| 60.0 / f64::from(rpm));
    Ok(Trial {
        direction,
        rpm: result.rpm.context("the test has no score")?.into(),
        goodput_bps: result.goodput_bps as f64,
        probe_ratio: probe_seconds.zip(true_rtt(&history)).map(|(probe, truth)| probe / truth),
        peak_bytes,
    })
}

/// The mean seconds that the line's packets took, there and back, while the score was taken.
fn true_rtt(history: &[(Instant, [Totals; 2])]) -> Option<f64> {
    let bytes = |(_, [down, up]): &(Instant, [Totals; 2])| down.bytes + up.bytes;
    let all = bytes(history.last()?);
    let (ended, last) = history.iter().find(|moment| bytes(moment) > all - all / 200)?;
    let (_, first) = history.iter().find(|(at, _)| *at + SCORED >= *ended)?;
    let delivered = |totals: &Totals| (totals.packets - totals.dropped) as f64;
    Some(
        first
            .iter()
            .zip(last)
            .map(|(first, last)| {
                (last.delay - first.delay).as_secs_f64() / (delivered(last) - delivered(first))
            })
            .sum(),
    )
}

/// One run of mach tests both directions in turn.
fn other_tool(line: &str, mach: &Path, nginx: &Path) -> Result<Vec<Trial>> {
    let isp = Isp::new()?;
    let site = Site::new()?;
    let home = isp.connect(Some(&line.parse()?))?;
    let _server =
        Process::start_server(&isp.namespace, site.command(nginx).stderr(Stdio::null()), None)?;
    let flags = format!(
        "rpm --insecure --disable-aim-scores --config https://{}/.well-known/nq",
        Isp::ADDRESS
    );
    let client =
        Process::start(&home.namespace, command(mach.into(), &flags).stdout(Stdio::piped()), None)?;
    let (ended, peak_bytes) = client.watch(|| ())?;
    let report: Value = serde_json::from_str(&ended.output).context("mach gave no report")?;
    let trials = DIRECTIONS.into_iter().zip(["download", "upload"]).map(|(direction, leg)| {
        let [rpm, goodput_bps] = ["rpm", "throughput"].map(|figure| report[leg][figure].as_f64());
        Some(Trial {
            direction,
            rpm: rpm?,
            goodput_bps: goodput_bps?,
            probe_ratio: None,
            peak_bytes,
        })
    });
    trials.collect::<Option<_>>().context("mach's report lacks a figure")
}
