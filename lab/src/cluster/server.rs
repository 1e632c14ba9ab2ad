//! A third-party server on loopback, which can be killed and restarted.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

const START_TIMEOUT: Duration = Duration::from_secs(90);

/// It is killed when dropped.
pub struct Server {
    command: Command,
    log: PathBuf,
    is_ready: Box<dyn Fn() -> bool + Send + Sync>,
    process: Option<Child>,
}

impl Server {
    pub(super) fn launch(
        mut command: Command,
        log: PathBuf,
        is_ready: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Result<Self> {
        let output = File::options().create(true).append(true).open(&log)?;
        let process =
            Some(command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output).spawn()?);
        Ok(Self { command, log, is_ready: Box::new(is_ready), process })
    }

    /// Sends it SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).ok();
        }
    }

    /// Waits until it answers, starting it if it is not running. PostgreSQL will not start until
    /// the children of one that was killed have gone.
    pub fn revive(&mut self) -> Result<()> {
        let began = Instant::now();
        loop {
            if self.process.as_mut().is_none_or(|process| !matches!(process.try_wait(), Ok(None))) {
                self.process = Some(self.command.spawn()?);
            }
            std::thread::sleep(Duration::from_millis(100));
            if (self.is_ready)() {
                return Ok(());
            }
            ensure!(
                began.elapsed() < START_TIMEOUT,
                "{:?} did not start:\n{:.3000}",
                self.command.get_program(),
                fs::read_to_string(&self.log)?
            );
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

/// An unused port below the ephemeral range, so that it is still free for a restart.
pub(super) fn free_port() -> u16 {
    static TRIED: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 100) as u16 * 100;
    let mut ports = std::iter::repeat_with(|| first + TRIED.fetch_add(1, Ordering::Relaxed));
    ports.find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok()).unwrap_or(first)
}

/// A program on the search path, or in one of the places where Debian keeps servers.
pub(super) fn find_program(name: &str) -> Option<PathBuf> {
    let versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        std::env::split_paths(&path).chain(versions.map(|version| version.path().join("bin")));
    folders
        .chain(["/usr/sbin".into()])
        .map(|folder| folder.join(name))
        .find(|program| program.exists())
}
