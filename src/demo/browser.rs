//! Opens the console in a browser, if there is a desktop session.

use std::io::{IsTerminal, Write};
use std::process::{Child, Command, Stdio};

/// A process that waits for the URL to open. It is started before the demo enters its user
/// namespace, where a browser would appear to run as root and refuse to start.
pub(super) struct Browser(Child);

impl Browser {
    pub(super) fn prepare() -> Option<Self> {
        let has_desktop =
            ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|name| std::env::var_os(name).is_some());
        if !has_desktop || !std::io::stderr().is_terminal() {
            return None;
        }
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"read -r address && exec xdg-open "$address""#]);
        shell
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .ok()
            .map(Self)
    }

    /// Opens the URL. It is printed too, so a failure is harmless.
    pub(super) fn open(mut self, address: &str) {
        if let Some(mut input) = self.0.stdin.take() {
            writeln!(input, "{address}").ok();
        }
    }
}
