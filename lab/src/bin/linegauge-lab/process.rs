//! Programs that the lab starts, and the processor time that they use.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use linegauge_lab::netns::{Home, Isp, Namespace};
use linegauge_schemas::methods::Finding;
use linegauge_schemas::record::Record;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

/// How long a server gets to open its socket.
const START_TIMEOUT: Duration = Duration::from_secs(3);

/// A running program. It is killed when dropped.
pub(crate) struct Process(Child);

pub(crate) struct Ended {
    pub(crate) status: ExitStatus,
    /// Its standard output, if that was piped.
    pub(crate) output: String,
    /// User and system time together.
    pub(crate) cpu: Duration,
}

impl Ended {
    /// The result in an agent's output.
    pub(crate) fn finding(&self) -> Result<Finding> {
        let record: Record =
            serde_json::from_str(&self.output).context("the agent gave no record")?;
        record
            .finding()
            .with_context(|| format!("the test did not run: {}", record.detail.unwrap_or_default()))
    }
}

impl Process {
    /// Starts a program, on one core if given.
    pub(crate) fn start(
        namespace: &Namespace,
        command: &mut Command,
        core: Option<usize>,
    ) -> Result<Self> {
        namespace.inside(|| {
            if let Some(core) = core {
                let mut cores = CpuSet::new();
                cores.set(core)?;
                sched_setaffinity(Pid::from_raw(0), &cores)?;
            }
            namespace.spawn(command).map(Self)
        })
    }

    /// Starts a program, and waits until something in the namespace listens.
    pub(crate) fn start_server(
        namespace: &Namespace,
        command: &mut Command,
        core: Option<usize>,
    ) -> Result<Self> {
        let server = Self::start(namespace, command, core)?;
        let has_socket = |table| {
            std::fs::read_to_string(format!("/proc/thread-self/net/{table}"))
                .is_ok_and(|sockets| sockets.lines().count() > 1)
        };
        namespace.inside(|| {
            let began = Instant::now();
            while began.elapsed() < START_TIMEOUT
                && !["udp", "udp6", "tcp", "tcp6"].into_iter().any(has_socket)
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            Ok(server)
        })
    }

    /// The processor time is right only if no other thread is waiting for a child meanwhile.
    pub(crate) fn wait(mut self) -> Result<Ended> {
        let mut output = String::new();
        self.0.stdout.take().map(|mut pipe| pipe.read_to_string(&mut output)).transpose()?;
        let before = children_cpu()?;
        let status = self.0.wait()?;
        Ok(Ended { status, output, cpu: children_cpu()? - before })
    }

    /// Waits for a program with little output, calling `look` meanwhile. Also returns the most
    /// memory that it held, in bytes.
    pub(crate) fn watch(self, mut look: impl FnMut()) -> Result<(Ended, u64)> {
        let mut peak = 0;
        while let Some(bytes) = peak_memory(self.0.id())? {
            peak = bytes;
            look();
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok((self.wait()?, peak))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }

    pub(crate) fn stop(mut self) -> Result<Ended> {
        self.0.kill()?;
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}

fn children_cpu() -> Result<Duration> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok(Duration::from_micros(
        (usage.user_time() + usage.system_time()).num_microseconds().unsigned_abs(),
    ))
}

/// A command whose arguments have no spaces, and whose output is thrown away.
pub(crate) fn command(program: PathBuf, arguments: &str) -> Command {
    let mut command = Command::new(program);
    command.args(arguments.split_whitespace()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

/// An ISP with one home, on a line with these flags or on a bare pair.
pub(crate) fn connect(line: Option<&str>) -> Result<(Isp, Home)> {
    let isp = Isp::new()?;
    let home = isp.connect(line.map(str::parse).transpose()?.as_ref())?;
    Ok((isp, home))
}

/// An open peer at the ISP's address.
pub(crate) fn own_peer(flags: &str) -> Command {
    command(own_program("linegauge"), &format!("peer --open --listen {} {flags}", Isp::ADDRESS))
}

/// An agent that measures against it, and pipes its record.
pub(crate) fn own_client(method: &str, flags: &str) -> Command {
    let mut client = command(
        own_program("linegauge-agent"),
        &format!("measure {method} {} --json {flags}", Isp::ADDRESS),
    );
    client.stdout(Stdio::piped());
    client
}

/// The program from the same build, or else from the search path.
fn own_program(name: &str) -> PathBuf {
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(name));
    beside.filter(|path| path.exists()).unwrap_or_else(|| name.into())
}

/// The most that a process has had resident, in bytes, unless it has ended.
pub(crate) fn peak_memory(id: u32) -> Result<Option<u64>> {
    Ok(counter(format!("/proc/{id}/status"), "VmHWM")?.map(|kibibytes| kibibytes << 10))
}

/// The number after a name and a colon, in one of the kernel's files.
pub(crate) fn counter(file: impl AsRef<Path>, name: &str) -> Result<Option<u64>> {
    let number = |line: &str| {
        line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next()?.parse().ok()
    };
    Ok(std::fs::read_to_string(file)?.lines().find_map(number))
}
