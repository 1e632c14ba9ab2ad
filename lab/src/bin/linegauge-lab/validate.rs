//! `linegauge-lab validate`: the validation of RFC 8337 section 10, with real packets.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::{Args, Parser};
use linegauge_lab::netns::Isp;
use linegauge_lab::validation::{cases, tightest_line};
use linegauge_schemas::methods::mbm::{MbmResult, MbmTask, Target, Test, Verdict};
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_schemas::units::{BitRate, Interval};
use linegauge_terminal::{bad_input, print_line, print_table};
use socket2::SockRef;

use crate::process::{Process, connect, own_client, own_peer};

/// Long enough for a dozen of TCP's sawteeth at the default target.
const TCP_TIME: Duration = Duration::from_secs(20);

#[derive(Args)]
pub(crate) struct Validate {
    /// The target data rate.
    #[arg(long, default_value = "2.5Mbit/s")]
    rate: BitRate,
    /// The target round trip.
    #[arg(long, default_value = "50ms")]
    rtt: Interval,
    /// Instead, run the default test this often on the tightest line without its loss, each
    /// direction in turn, and count the verdicts.
    #[arg(long, value_name = "RUNS")]
    repeat: Option<u32>,
}

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    task: MbmTask,
}

impl Validate {
    pub(crate) fn run(self) -> Result<()> {
        let Flags { task } = Flags::try_parse_from(self.target_flags().split_whitespace())?;
        task.validate()
            .map_err(|mistake| bad_input(format!("--{} {}", mistake.key, mistake.rule)))?;
        let target = task.suite().target;
        if target.window < 10 {
            return Err(bad_input(
                "the target's window is under TCP's initial 10 packets; raise --rate or --rtt",
            ));
        }
        print_line(format_args!(
            "{} at {}: window {}, run length {}\n",
            self.rate, self.rtt, target.window, target.run_length
        ))?;
        self.repeat.map_or_else(|| self.each_case(&target), |runs| self.repeatedly(&target, runs))
    }

    fn each_case(&self, target: &Target) -> Result<()> {
        let cases = cases(target);
        let mut rows = Vec::new();
        let mut mismatches = 0;
        for case in &cases {
            eprintln!("{}: {}", case.name, case.test);
            let result = self.measure(&case.line, case.test, Direction::Down)?;
            let cause = result.deciding_test().map(|test| test.cause.clone()).unwrap_or_default();
            mismatches += u32::from(result.verdict != case.expected);
            rows.push([
                case.name.into(),
                case.test.to_string(),
                case.expected.to_string(),
                result.verdict.to_string(),
                cause,
            ]);
        }
        print_table(["LINE", "TEST", "EXPECTED", "VERDICT", "CAUSE"], rows)?;
        print_line(format_args!("\nJust good enough is {}", cases[0].line))?;
        for congestion in ["cubic", "reno"] {
            match tcp_rate(&cases[0].line, congestion) {
                Ok(rate) => {
                    print_line(format_args!("TCP with {congestion} delivers {rate:.2} over it"))?
                }
                Err(error) => {
                    print_line(format_args!("TCP with {congestion} was not run: {error:#}"))?
                }
            }
        }
        ensure!(mismatches == 0, "{mismatches} of {} verdicts were not as expected", cases.len());
        Ok(())
    }

    fn repeatedly(&self, target: &Target, runs: u32) -> Result<()> {
        let line = tightest_line(target);
        let mut verdicts = Vec::new();
        for direction in [Direction::Down, Direction::Up].into_iter().cycle().take(runs as usize) {
            let result = self.measure(&line, Test::default(), direction)?;
            eprintln!("{direction}: {}; {}", result.verdict, result.tests[0].cause);
            verdicts.push(result.verdict);
        }
        let count = |wanted| verdicts.iter().filter(|verdict| **verdict == wanted).count();
        let counts = [Verdict::Pass, Verdict::Inconclusive, Verdict::Fail].map(count);
        print_table(
            ["LINE", "PASS", "INCONCLUSIVE", "FAIL"],
            [[line, counts[0].to_string(), counts[1].to_string(), counts[2].to_string()]],
        )?;
        ensure!(counts[2] == 0, "a good line failed");
        Ok(())
    }

    fn target_flags(&self) -> String {
        format!("--rate {}bit/s --rtt {}us", self.rate.bps(), self.rtt.get().as_micros())
    }

    fn measure(&self, line: &str, test: Test, direction: Direction) -> Result<MbmResult> {
        let (isp, home) = connect(Some(line))?;
        let _peer = Process::start_server(
            &isp.namespace,
            &mut own_peer("--allow-lab-tests --max-duration 1h"),
            None,
        )?;
        let flags = format!(
            "--test {test} --direction {direction} --max-duration 10m {}",
            self.target_flags()
        );
        match Process::start(&home.namespace, &mut own_client("mbm", &flags), None)?
            .wait()?
            .finding()?
        {
            Finding::Mbm(result) => Ok(result),
            _ => bail!("the agent ran another method"),
        }
    }
}

/// The data rate of one download by the kernel's own TCP, its slow start included.
fn tcp_rate(line: &str, congestion: &str) -> Result<BitRate> {
    let (isp, home) = connect(Some(line))?;
    let listener = isp.namespace.inside(|| Ok(TcpListener::bind((Isp::ADDRESS, 0))?))?;
    SockRef::from(&listener).set_tcp_congestion(congestion.as_bytes())?;
    let mut client = home.namespace.inside(|| Ok(TcpStream::connect(listener.local_addr()?)?))?;
    let (mut server, _) = listener.accept()?;
    server.set_write_timeout(Some(TCP_TIME))?;
    client.set_read_timeout(Some(TCP_TIME))?;
    std::thread::spawn(move || while server.write_all(&[0; 1 << 16]).is_ok() {});
    let began = Instant::now();
    let mut buffer = vec![0; 1 << 16];
    let mut bytes = 0;
    while began.elapsed() < TCP_TIME {
        bytes += client.read(&mut buffer)?;
    }
    Ok(BitRate::from_bps((bytes as f64 * 8.0 / began.elapsed().as_secs_f64()) as u64))
}
