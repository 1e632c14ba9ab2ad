//! Network namespaces that are held by a file descriptor, and need no root.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::process::{Child, Command, Stdio};
use std::thread;

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns, unshare};
use nix::unistd::{getegid, geteuid};

/// Makes this process able to create network namespaces, by moving it into a user namespace
/// if it is not able already. That works only before a second thread has started.
pub fn gain_privileges() -> Result<()> {
    let user = geteuid();
    let group = getegid();
    if user.is_root() && Namespace::new().is_ok() {
        return Ok(());
    }
    unshare(CloneFlags::CLONE_NEWUSER).context("this system does not allow user namespaces")?;
    let maps = [
        ("setgroups", "deny".to_owned()),
        ("uid_map", format!("0 {user} 1")),
        ("gid_map", format!("0 {group} 1")),
    ];
    for (file, content) in maps {
        fs::write(format!("/proc/self/{file}"), content)
            .context("this system restricts user namespaces")?;
    }
    Ok(())
}

/// A network namespace with its loopback interface up.
#[derive(Debug)]
pub struct Namespace(File);

impl Namespace {
    /// Creates one.
    pub fn new() -> Result<Self> {
        let namespace = Self(on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).context("cannot create a network namespace")?;
            Ok(File::open("/proc/thread-self/ns/net")?)
        })?);
        namespace.ip("link set lo up")?;
        Ok(namespace)
    }

    /// Moves the calling thread in, with the threads and programs that it starts from now on.
    pub fn enter(&self) -> Result<()> {
        setns(&self.0, CloneFlags::CLONE_NEWNET).context("cannot enter a network namespace")
    }

    /// Does `work` inside. A socket that it opens stays inside wherever it is then used.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_new_thread(|| {
            self.enter()?;
            work()
        })
    }

    /// Starts a program inside.
    pub fn spawn(&self, command: &mut Command) -> Result<Child> {
        self.inside(|| {
            command
                .spawn()
                .with_context(|| format!("cannot run {}", command.get_program().display()))
        })
    }

    /// Runs `ip` commands inside, one for each line.
    pub fn ip(&self, commands: &str) -> Result<()> {
        self.batch("ip", commands)
    }

    /// Runs `tc` commands inside, one for each line.
    pub fn tc(&self, commands: &str) -> Result<()> {
        self.batch("tc", commands)
    }

    /// A path by which another program can name this namespace.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    fn batch(&self, program: &str, commands: &str) -> Result<()> {
        // An ordinary user's search path lacks the folders that iproute2 is installed in.
        let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new(program);
        command
            .args(["-batch", "-"])
            .env("PATH", path)
            .stdin(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = self.spawn(&mut command).context("iproute2 is needed")?;
        writeln!(child.stdin.take().expect("it was piped"), "{commands}")?;
        let output = child.wait_with_output()?;
        ensure!(
            output.status.success(),
            "{program} failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Ok(())
    }
}

fn on_new_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
