//! When each agent last called, and what it said of its software. Many calls are written to the
//! registry at once, so that no request waits for a commit of its own.

use std::collections::BTreeMap;
use std::sync::Mutex;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;

use super::Fleet;
use crate::storage::{Agent, Build};
use crate::threads::lock;

/// An agent's calls are noted no more often than this.
const SEEN_RESOLUTION: SignedDuration = SignedDuration::from_secs(20);

const MAX_VERSION_BYTES: usize = 64;
const MAX_SUPPORTS_BYTES: usize = 1024;

/// What has yet to be written.
#[derive(Default)]
pub(super) struct Calls {
    callers: Mutex<Vec<Name>>,
    builds: Mutex<BTreeMap<Name, Build>>,
}

impl Fleet {
    pub(crate) fn note_call(&self, agent: &Agent, now: Timestamp) {
        if now.duration_since(agent.last_seen).abs() >= SEEN_RESOLUTION {
            lock(&self.calls.callers).push(agent.identity.name.clone());
        }
    }

    /// Operators see these words, so any that are too long or not plain are ignored.
    pub(crate) fn note_build(&self, agent: &Agent, version: Option<&str>, supports: Option<&str>) {
        let plain = |text: Option<&str>, limit| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".,+-_~".contains(&byte);
            text.filter(|text| text.len() <= limit && text.bytes().all(is_plain)).map(str::to_owned)
        };
        let build =
            Build::new(plain(version, MAX_VERSION_BYTES), plain(supports, MAX_SUPPORTS_BYTES));
        if build != agent.build {
            lock(&self.calls.builds).insert(agent.identity.name.clone(), build);
        }
    }

    /// Writes what has been noted. What a failure loses is noted again at each agent's next call.
    pub(crate) async fn save_calls(&self, now: Timestamp) -> Result<()> {
        let callers = std::mem::take(&mut *lock(&self.calls.callers));
        let builds = std::mem::take(&mut *lock(&self.calls.builds));
        if !callers.is_empty() {
            self.registry.mark_seen(&callers, now).await?;
        }
        if !builds.is_empty() {
            self.registry.put_builds(builds).await?;
        }
        Ok(())
    }
}
