//! Decides when the store's deferred changes are written to flash.
//!
//! Records that the controller already has can wait. An undelivered record is saved within seconds,
//! because people power-cycle the gateway when the line is down, which would lose the record of the
//! outage. A token bucket limits these early saves, and so the flash wear while the controller is
//! unreachable.

use std::io::Read;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tokio::net::UnixListener;
use tokio::time::{Instant, sleep, timeout_at};

use crate::agent::Agent;
use crate::gateway::Gateway;

/// Long enough for a record to be delivered, and for the next test to begin.
const DEBOUNCE: Duration = Duration::from_secs(3);

/// The size of the token bucket. It refills by one save in each half of `save_every`.
const EARLY_SAVE_BURST: u32 = 60;

/// A socket in the data folder. Connecting requests a save, and the agent closes the connection
/// when done.
const SOCKET: &str = "save.socket";
const SAVE_TIMEOUT: Duration = Duration::from_secs(5);

/// Runs until the store fails.
pub(crate) async fn save_loop(agent: &Agent<'_, impl Gateway>) -> Result<()> {
    let store = agent.store;
    let mut paid_until = Instant::now();
    loop {
        store.deferred_change().await;
        let since = Instant::now();
        while !store.is_saved() {
            let max_delay = agent.config().save_every.get();
            let spacing = max_delay / 2;
            if !max_delay.is_zero() {
                sleep(DEBOUNCE.min(max_delay)).await;
            }
            let mut due = since + max_delay;
            let is_early = store.has_waiting()?;
            if is_early {
                due = due.min(paid_until.checked_sub(EARLY_SAVE_BURST * spacing).unwrap_or(since));
            }
            if due <= Instant::now() || timeout_at(due, store.deferred_change()).await.is_err() {
                if is_early && !store.is_saved() {
                    paid_until = paid_until.max(Instant::now()) + spacing;
                }
                store.save()?;
            }
        }
    }
}

/// Saves the store whenever `status` or `results` is about to read it. Runs until a save fails.
pub(crate) async fn save_on_request(folder: &Path, agent: &Agent<'_, impl Gateway>) -> Result<()> {
    std::fs::remove_file(folder.join(SOCKET)).ok();
    let listener = UnixListener::bind(folder.join(SOCKET)).inspect_err(|error| {
        log::warn!("`status` and `results` may lag, for want of {SOCKET}: {error}")
    });
    while let Ok(listener) = &listener
        && let Ok(_client) = listener.accept().await
    {
        agent.store.save()?;
    }
    std::future::pending().await
}

/// Asks the agent running on a folder, if there is one, to save its store.
pub(crate) fn request(folder: &Path) {
    let wait = |mut agent: UnixStream| {
        agent.set_read_timeout(Some(SAVE_TIMEOUT)).and_then(|()| agent.read(&mut [0]))
    };
    UnixStream::connect(folder.join(SOCKET)).and_then(wait).ok();
}
