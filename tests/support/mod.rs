//! Running the real programs, for every suite.
#![allow(dead_code, unused_imports, reason = "each suite uses its own part")]

mod ledger;

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

pub(crate) use ledger::*;

/// Generous, since a wait only ends this way when a test fails.
const TIMEOUT: Duration = Duration::from_secs(90);

/// A command line whose words have no spaces. Our own programs are those of this build.
pub(crate) fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let name = words.next().unwrap();
    let own = Path::new(env!("CARGO_BIN_EXE_linegauge")).with_file_name(name);
    assert!(
        own.exists() || !name.starts_with("linegauge"),
        "{name} is not built; run `cargo test --workspace`"
    );
    let mut command = Command::new(if own.exists() { own } else { name.into() });
    command.args(words);
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("LINEGAUGE_"))
    {
        command.env_remove(name);
    }
    command.env_remove("RUST_LOG");
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Tests for a suite with a harness of its own, which show as ignored unless they are possible.
#[allow(unused_macros, reason = "each suite uses its own part")]
macro_rules! trials {
    ($possible:expr => $($test:path),* $(,)?) => {
        vec![$(libtest_mimic::Trial::test(stringify!($test), || Ok($test())).with_ignored_flag(!$possible)),*]
    };
}
pub(crate) use trials;

pub(crate) fn is_installed(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(program).exists())
}

/// Runs a command that must succeed, and returns its output.
#[track_caller]
pub(crate) fn run(line: &str) -> String {
    stdout(command(line).output().unwrap())
}

#[track_caller]
pub(crate) fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Waits for `check` to find something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// A program in the background, with its output in a file. It is killed when dropped.
pub(crate) struct Service {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Service {
    pub(crate) fn start(line: &str) -> Self {
        Self::spawn(command(line), |command| command.spawn().unwrap())
    }

    pub(crate) fn spawn(mut command: Command, spawn: impl FnOnce(&mut Command) -> Child) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let append = || File::options().append(true).open(log.path()).unwrap();
        Self { child: spawn(command.stdout(append()).stderr(append())), log }
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Waits for a whole line that holds `prefix`, and returns the word after it.
    #[track_caller]
    pub(crate) fn logged(&self, prefix: &str) -> String {
        eventually(prefix, || {
            let log = self.log();
            let (rest, _) = log.split_once(prefix)?.1.split_once('\n')?;
            Some(rest.split([' ', ';']).next()?.to_owned())
        })
    }

    pub(crate) fn command_line(&self) -> String {
        fs::read_to_string(format!("/proc/{}/cmdline", self.child.id())).unwrap()
    }

    /// A figure of its memory, such as `VmHWM`, in megabytes.
    pub(crate) fn megabytes(&self, figure: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(figure)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024 / 1_000_000
    }

    pub(crate) fn open_files(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.child.id())).unwrap().count()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Presses Ctrl-C, and expects a clean exit.
    pub(crate) fn interrupt(mut self) {
        self.signal(Signal::SIGINT);
        assert!(eventually("the exit", || self.child.try_wait().unwrap()).success());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// A folder that is removed when dropped.
pub(crate) struct Scratch(tempfile::TempDir);

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }
}

/// The body of a plain HTTP page on a server that a test has started.
pub(crate) fn fetch(url: &str) -> Option<String> {
    use std::io::{Read, Write};
    let (address, path) = url.strip_prefix("http://")?.split_once('/')?;
    let mut stream = std::net::TcpStream::connect(address).ok()?;
    stream.write_all(format!("GET /{path} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
    let mut response = String::new();
    stream.read_to_string(&mut response).ok()?;
    Some(response.split_once("\r\n\r\n")?.1.to_owned())
}
