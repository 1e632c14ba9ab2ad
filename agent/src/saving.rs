//! When the changes that the store has put off are saved.
//!
//! What the controller has already can wait. A record that exists nowhere else is saved within
//! seconds, since people pull the plug when their line is down and its outage must not go with it.
//! That draws on an allowance, which bounds the wear of a long absence.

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

/// How many early saves may come in a row. One is earned back in each half of `save_every`.
const EARLY_SAVE_BURST: u32 = 60;

/// In the data folder. A connection is closed once the store has been saved.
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

/// Saves for each command that is about to read the store. Runs until that fails.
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

/// Has the agent that runs on a folder save, if there is one.
pub(crate) fn request(folder: &Path) {
    let wait = |mut agent: UnixStream| {
        agent.set_read_timeout(Some(SAVE_TIMEOUT)).and_then(|()| agent.read(&mut [0]))
    };
    UnixStream::connect(folder.join(SOCKET)).and_then(wait).ok();
}
