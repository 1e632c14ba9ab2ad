//! What a running test and its agent tell each other about the line.

use std::net::IpAddr;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use linegauge_measure::latency::Evidence;
use linegauge_measure::udp::Time;
use linegauge_schemas::Host;
use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Record;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::wan::Path;

#[derive(Debug, Default)]
pub(crate) struct Observations {
    state: Mutex<Observed>,
    /// The test has stopped getting answers.
    pub(crate) fell_silent: Notify,
}

#[derive(Debug, Default)]
pub(crate) struct Observed {
    /// How the test reached each address that it tried, in order.
    pub(crate) paths: Vec<Path>,
    /// The address that was the last to begin answering.
    pub(crate) answered: Option<IpAddr>,
    /// A name that did not resolve, and whose last addresses were used.
    pub(crate) stale_name: Option<String>,
    pub(crate) is_silent: bool,
    pub(crate) checks: Vec<Check>,
    /// When the household was using the line.
    pub(crate) cross_traffic: Vec<Range<Instant>>,
    /// When the agent last looked at that.
    pub(crate) sampled: Option<Instant>,
}

/// Whether anything beyond the line answered.
#[derive(Debug, Clone)]
pub(crate) struct Check {
    pub(crate) at: Instant,
    pub(crate) answered: Option<Host>,
    /// The hosts other than the peer that did not.
    pub(crate) unanswered: Vec<Host>,
}

impl Observations {
    pub(crate) fn lock(&self) -> MutexGuard<'_, Observed> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn note_silence(&self, is_silent: bool) {
        self.lock().is_silent = is_silent;
        if is_silent {
            self.fell_silent.notify_one();
        }
    }

    pub(crate) fn note_path(&self, path: Path) {
        let paths = &mut self.lock().paths;
        match paths.iter_mut().find(|known| known.remote == path.remote) {
            Some(known) => *known = path,
            None => paths.push(path),
        }
    }

    pub(crate) fn path_to(&self, remote: IpAddr) -> Option<Path> {
        self.lock().paths.iter().find(|path| path.remote == remote).cloned()
    }

    /// The path that carried the test, or else the first that it tried.
    pub(crate) fn path(&self) -> Option<Path> {
        let answered = self.lock().answered;
        answered
            .and_then(|remote| self.path_to(remote))
            .or_else(|| self.lock().paths.first().cloned())
    }

    /// What the agent has seen, by a test's clock that shows `now`. A household that was busy at the
    /// last look is taken to be so still.
    pub(crate) fn evidence(&self, now: Time) -> Evidence {
        let observed = self.lock();
        let time = |instant: Instant| now - instant.elapsed();
        let checks = observed.checks.iter();
        let periods = observed.cross_traffic.iter().map(|busy| {
            time(busy.start)..if Some(busy.end) == observed.sampled { now } else { time(busy.end) }
        });
        Evidence {
            reachability: checks.map(|check| (time(check.at), check.answered.is_some())).collect(),
            cross_traffic: periods.collect(),
        }
    }

    /// Writes the way that the test took into its record.
    pub(crate) fn stamp(&self, record: &mut Record) {
        if let Some(path) = self.path() {
            record.interface = Some(path.interface);
            record.family = Some(IpVersion::of(path.remote));
        }
        if let Some(name) = &self.lock().stale_name {
            record.stale_addresses = true;
            let earlier = record.detail.take().map(|detail| detail + "; ").unwrap_or_default();
            record.detail =
                Some(format!("{earlier}{name} did not resolve, so its last addresses were used"));
        }
    }
}
