//! IP capacity, beside OB-UDPST.

use std::time::Duration;

use anyhow::{Result, ensure};
use linegauge_lab::link::Totals;
use linegauge_lab::netns::Isp;
use linegauge_schemas::methods::Direction;
use linegauge_terminal::print_table;

use super::tool::{Load, Reading, Tool};
use super::{Bench, DIRECTIONS, spread};
use crate::process::Process;

/// Each line's name, its flags, and the Mbit/s that it sustains at the bottleneck.
const LINES: [(&str, &str, f64); 10] = [
    ("1 Mbit/s, 2 ms", "--rate 1Mbit/s --rtt 2ms", 1.0),
    ("1 Mbit/s, 600 ms", "--rate 1Mbit/s --rtt 600ms", 1.0),
    ("20 Mbit/s, 20 ms", "--rate 20Mbit/s", 20.0),
    ("100 Mbit/s, 20 ms", "--rate 100Mbit/s", 100.0),
    ("300 Mbit/s, 2 ms", "--rate 300Mbit/s --rtt 2ms", 300.0),
    ("300 Mbit/s, 600 ms", "--rate 300Mbit/s --rtt 600ms", 300.0),
    ("300 Mbit/s, 1% loss", "--rate 300Mbit/s --loss 1%", 300.0),
    ("100 Mbit/s, MTU 1200", "--rate 100Mbit/s --mtu 1200", 100.0),
    ("100 Mbit/s policer", "--rate 1Gbit/s --policer 100Mbit/s --bucket 2MB", 100.0),
    ("50 Mbit/s, 3 s at 100", "--rate 50Mbit/s --boost 100Mbit/s --boost-bytes 37.5MB", 50.0),
];

const CROWD: usize = 100;
const CROWD_MEGABITS: u32 = 5;

/// One test.
pub(super) struct Trial {
    pub(super) reading: Option<Reading>,
    pub(super) client_cpu: Duration,
    /// What the line was offered in the test's direction.
    pub(super) load: Option<Totals>,
}

impl Bench {
    pub(super) fn accuracy(&self, tools: &[Tool]) -> Result<()> {
        let mut rows = Vec::new();
        for (name, flags, truth) in LINES {
            for direction in DIRECTIONS {
                for (tool, trials) in self.compare(tools, Some(flags), direction, Load::Search)? {
                    let error = |of: fn(&Reading) -> f64| {
                        spread(
                            readings(&trials).map(|reading| (of(reading) / truth - 1.0) * 100.0),
                            2,
                        )
                    };
                    let boosts = spread(readings(&trials).filter_map(|reading| reading.boost), 1);
                    rows.push([
                        name.into(),
                        direction.to_string(),
                        tool.into(),
                        error(|reading| reading.headline),
                        error(|reading| reading.max),
                        boosts,
                        remarks(&trials),
                    ]);
                }
            }
        }
        print_table(
            ["LINE", "WAY", "TOOL", "RESULT ERROR %", "MAXIMUM ERROR %", "BOOST Mbit/s", ""],
            rows,
        )
    }

    pub(super) fn cost(&self, tools: &[Tool]) -> Result<()> {
        let mut rows = Vec::new();
        for (name, line, load) in [
            ("100 Mbit/s, search", Some("--rate 100Mbit/s"), Load::Search),
            ("veth, fixed 1 Gbit/s", None, Load::Fixed(1000)),
        ] {
            for direction in DIRECTIONS {
                for (tool, trials) in self.compare(tools, line, direction, load)? {
                    let loads = || trials.iter().filter_map(|trial| trial.load);
                    let cpu_per_gigabyte = |trial: &Trial| {
                        Some(
                            trial.client_cpu.as_secs_f64() * 1e3
                                / trial.reading.as_ref()?.megabytes,
                        )
                    };
                    rows.push([
                        name.into(),
                        direction.to_string(),
                        tool.into(),
                        spread(readings(&trials).map(|reading| reading.mean), 1),
                        spread(loads().map(|load| load.bytes as f64 / 1e6), 1),
                        spread(
                            loads().map(|load| load.dropped as f64 * 100.0 / load.packets as f64),
                            1,
                        ),
                        spread(trials.iter().filter_map(cpu_per_gigabyte), 2),
                        remarks(&trials),
                    ]);
                }
            }
        }
        print_table(
            ["CASE", "WAY", "TOOL", "MEAN Mbit/s", "MB SENT", "DROPPED %", "CLIENT CPU s/GB", ""],
            rows,
        )
    }

    pub(super) fn ceiling(&self, tools: &[Tool]) -> Result<()> {
        let mut rows = Vec::new();
        for direction in DIRECTIONS {
            for (tool, trials) in self.compare(tools, None, direction, Load::Ceiling)? {
                rows.push([
                    direction.to_string(),
                    tool.into(),
                    spread(readings(&trials).map(|reading| reading.max), 0),
                    remarks(&trials),
                ]);
            }
        }
        print_table(["WAY", "TOOL", "CEILING Mbit/s", ""], rows)
    }

    /// Our client is used with both servers, since 100 of OB-UDPST's need more than a few cores.
    pub(super) fn crowd(&self, tools: &[Tool]) -> Result<()> {
        let mut rows = Vec::new();
        for (direction, tool) in DIRECTIONS
            .into_iter()
            .flat_map(|direction| tools.iter().map(move |tool| (direction, tool)))
        {
            let mut trials = Vec::new();
            let mut server_cpu = Vec::new();
            for _ in 0..self.runs {
                eprintln!("{CROWD} tests, {direction}: {}", tool.name());
                let (clients, cpu) = run_tests(
                    tool,
                    &Tool::Linegauge,
                    CROWD,
                    None,
                    direction,
                    Load::Fixed(CROWD_MEGABITS),
                )?;
                trials.extend(clients);
                server_cpu.push(cpu.as_secs_f64());
            }
            let errors = readings(&trials)
                .map(|reading| (reading.headline / f64::from(CROWD_MEGABITS) - 1.0) * 100.0);
            rows.push([
                direction.to_string(),
                tool.name().into(),
                spread(errors, 2),
                spread(server_cpu.into_iter(), 2),
                remarks(&trials),
            ]);
        }
        print_table(["WAY", "SERVER", "RESULT ERROR %", "SERVER CPU s", ""], rows)
    }

    /// Runs the tools alternately, so that background noise affects both alike.
    pub(super) fn compare(
        &self,
        tools: &[Tool],
        line: Option<&str>,
        direction: Direction,
        load: Load,
    ) -> Result<Vec<(&'static str, Vec<Trial>)>> {
        let mut results: Vec<_> = tools.iter().map(|tool| (tool.name(), Vec::new())).collect();
        for _ in 0..self.runs {
            for (tool, (name, trials)) in tools.iter().zip(&mut results) {
                eprintln!("{}, {direction}: {name}", line.unwrap_or("bare veth"));
                trials.extend(run_tests(tool, tool, 1, line, direction, load)?.0);
            }
        }
        Ok(results)
    }
}

/// Runs `count` tests at once on a new line, and returns them with the server's processor time.
/// A lone test on a bare pair has one core at each end.
fn run_tests(
    server: &Tool,
    client: &Tool,
    count: usize,
    line: Option<&str>,
    direction: Direction,
    load: Load,
) -> Result<(Vec<Trial>, Duration)> {
    let pinned = line.is_none() && count == 1;
    ensure!(
        !pinned || std::thread::available_parallelism()?.get() >= 2,
        "this part needs two cores"
    );
    let isp = Isp::new()?;
    let home = isp.connect(line.map(str::parse).transpose()?.as_ref())?;
    let server =
        Process::start_server(&isp.namespace, &mut server.server(load), pinned.then_some(0))?;
    let clients = (0..count).map(|_| {
        Process::start(&home.namespace, &mut client.client(direction, load), pinned.then_some(1))
    });
    let mut trials = Vec::new();
    for process in clients.collect::<Result<Vec<_>>>()? {
        let ended = process.wait()?;
        let load =
            home.totals().map(|[down, up]| if direction == Direction::Up { up } else { down });
        trials.push(Trial { reading: client.read(&ended.output), client_cpu: ended.cpu, load });
    }
    Ok((trials, server.stop()?.cpu))
}

pub(super) fn readings(trials: &[Trial]) -> impl Iterator<Item = &Reading> {
    trials.iter().filter_map(|trial| trial.reading.as_ref())
}

/// How many trials had no result, or one that the tool marked as unreliable.
pub(super) fn remarks(trials: &[Trial]) -> String {
    let mut counts = std::collections::BTreeMap::<&str, usize>::new();
    for trial in trials {
        if let Some(remark) =
            trial.reading.as_ref().map_or(Some("no result"), |reading| reading.caveat.as_deref())
        {
            *counts.entry(remark).or_default() += 1;
        }
    }
    counts
        .iter()
        .map(|(remark, count)| format!("{remark} in {count} of {}", trials.len()))
        .collect::<Vec<_>>()
        .join("; ")
}
