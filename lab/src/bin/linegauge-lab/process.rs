//! Programs that the lab starts, and the processor time that they use.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::Result;
use linegauge_lab::netns::Namespace;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

/// How long a server gets to open its socket.
const START_PATIENCE: Duration = Duration::from_secs(3);

/// A running program. It is killed when dropped.
pub(crate) struct Process(Child);

pub(crate) struct Ended {
    pub(crate) status: ExitStatus,
    /// Its standard output, if that was piped.
    pub(crate) output: String,
    /// User and system time together.
    pub(crate) cpu: Duration,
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
            while began.elapsed() < START_PATIENCE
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

/// The same for one of our programs: from the same build, or else from the search path.
pub(crate) fn own_command(name: &str, arguments: &str) -> Command {
    let beside = std::env::current_exe().ok().map(|own| own.with_file_name(name));
    command(beside.filter(|path| path.exists()).unwrap_or_else(|| name.into()), arguments)
}
