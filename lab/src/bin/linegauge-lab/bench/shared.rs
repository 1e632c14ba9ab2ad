//! IP capacity on the profiles and on shared lines, beside OB-UDPST and the kernel's TCP.

use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use linegauge_lab::link::{Congestion, Line, profiles};
use linegauge_lab::netns::{Isp, Transfer};
use linegauge_schemas::methods::Direction;
use linegauge_terminal::print_table;

use super::capacity::{Trial, readings, remarks};
use super::tool::{Load, Tool};
use super::{Bench, DIRECTIONS, spread};
use crate::process::{Process, connect};

const SEGMENT: &str = "--rate 30Mbit/s --rtt 20ms";

/// The neighbours' transfers settle for this long before a test.
const HEAD_START: Duration = Duration::from_secs(4);

const CONNECTIONS: usize = 4;
const TCP_WARM_UP: Duration = Duration::from_secs(2);
const TCP_LENGTH: Duration = Duration::from_secs(8);
const IP_BITS_PER_TCP_BYTE: f64 = 8.0 * 1500.0 / 1448.0;

impl Bench {
    pub(super) fn profiles(&self, tools: &[Tool]) -> Result<()> {
        let mut rows = Vec::new();
        for profile in profiles() {
            let flags = format!("--profile {profile}");
            for direction in DIRECTIONS {
                let truth = flags.parse::<Line>()?.mean_bps(direction) / 1e6;
                for (tool, trials) in self.compare(tools, Some(&flags), direction, Load::Search)? {
                    let errors =
                        readings(&trials).map(|each| (each.headline / truth - 1.0) * 100.0);
                    let boosts = readings(&trials).filter(|each| each.boost.is_some()).count();
                    rows.push([
                        profile.into(),
                        direction.to_string(),
                        tool.into(),
                        spread(errors, 1),
                        boosts.to_string(),
                        remarks(&trials),
                    ]);
                }
            }
        }
        print_table(["PROFILE", "WAY", "TOOL", "RESULT ERROR %", "BOOSTS", ""], rows)
    }

    /// Each tool, and TCP, has a segment of its own, and they run at the same time.
    pub(super) fn shared(&self, tools: &[Tool]) -> Result<()> {
        let mut lines = vec!["--fair --neighbours 2".to_owned()];
        for queue in [30, 100] {
            for tcp in ["cubic", "bbr"] {
                lines.extend([1, 4, 8].map(|count| {
                    format!("--queue {queue}ms --neighbours {count} --neighbour-tcp {tcp}")
                }));
            }
        }
        let mut rows = Vec::new();
        for line in lines {
            let flags = &format!("{SEGMENT} {line}");
            let mut trials: Vec<Vec<Trial>> = tools.iter().map(|_| Vec::new()).collect();
            let mut tcp = Vec::new();
            for _ in 0..self.runs {
                eprintln!("{flags}");
                thread::scope(|scope| {
                    let running: Vec<_> =
                        tools.iter().map(|tool| scope.spawn(move || test(tool, flags))).collect();
                    tcp.push(tcp_megabits(flags)?);
                    for (thread, trials) in running.into_iter().zip(&mut trials) {
                        trials.push(thread.join().map_err(|_| anyhow!("a test panicked"))??);
                    }
                    anyhow::Ok(())
                })?;
            }
            let name = line.replace("--", "");
            rows.push(row(&name, "4 CUBIC flows", tcp, &[]));
            for (tool, trials) in tools.iter().zip(&trials) {
                rows.push(row(
                    &name,
                    tool.name(),
                    readings(trials).map(|each| each.headline).collect(),
                    trials,
                ));
            }
        }
        print_table(["LINE", "TOOL", "MEDIAN Mbit/s", "RANGE", "DROPPED %", "CONTENDED", ""], rows)
    }
}

fn row(line: &str, tool: &str, mut megabits: Vec<f64>, trials: &[Trial]) -> [String; 7] {
    megabits.sort_by(f64::total_cmp);
    let median = megabits
        .len()
        .checked_sub(1)
        .map(|last| megabits[last / 2].midpoint(megabits[last.div_ceil(2)]));
    let loads = trials.iter().filter_map(|trial| trial.load);
    let (dropped, packets) = loads
        .fold((0, 0), |(dropped, packets), load| (dropped + load.dropped, packets + load.packets));
    let dropped = (packets > 0).then(|| dropped as f64 * 100.0 / packets as f64);
    let contended = readings(trials).filter(|each| each.is_contended).count();
    [
        line.into(),
        tool.into(),
        spread(median.into_iter(), 1),
        spread(megabits.into_iter(), 1),
        spread(dropped.into_iter(), 1),
        contended.to_string(),
        remarks(trials),
    ]
}

fn test(tool: &Tool, flags: &str) -> Result<Trial> {
    let (isp, home) = connect(Some(flags))?;
    let _server = Process::start_server(&isp.namespace, &mut tool.server(Load::Search), None)?;
    thread::sleep(HEAD_START);
    let ended =
        Process::start(&home.namespace, &mut tool.client(Direction::Down, Load::Search), None)?
            .wait()?;
    let load = home.totals().map(|[down, _]| down);
    Ok(Trial { reading: tool.read(&ended.output), client_cpu: Duration::ZERO, load })
}

/// What some connections get together, at the IP layer.
fn tcp_megabits(flags: &str) -> Result<f64> {
    let (isp, home) = connect(Some(flags))?;
    thread::sleep(HEAD_START);
    let server = (&isp.namespace, Isp::ADDRESS.into());
    let start =
        |_| Transfer::start(server, &home.namespace, Direction::Down, Congestion::Cubic, None);
    let transfers = (0..CONNECTIONS).map(start).collect::<Result<Vec<_>>>()?;
    let received = || transfers.iter().map(Transfer::received_bytes).sum::<u64>();
    thread::sleep(TCP_WARM_UP);
    let before = received();
    thread::sleep(TCP_LENGTH);
    Ok((received() - before) as f64 * IP_BITS_PER_TCP_BYTE / TCP_LENGTH.as_secs_f64() / 1e6)
}
