//! A test on the peer: the many connections that share one admission.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use tokio::time::Instant;

use super::Host;
use super::monitor::{Monitor, Reading};
use crate::control::Terms;
use crate::rpm::extension::PeerReport;
use crate::rpm::rate_limiter::RateLimiter;
use crate::{Demand, Verdict};

/// Enough for a test's load connections, and for probes that are in flight for seconds.
const MAX_CONNECTIONS: usize = 600;

/// A client from which no connection has heard for this long has gone. One connection alone may
/// be silent for longer, in a deep queue or after losses.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(6);

/// How a connection finds its test.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum SessionKey {
    /// A Linegauge client has a token in its URLs, since its connections may come from several
    /// addresses.
    Token(String),
    /// All other clients at one address are one test.
    Address(IpAddr),
}

/// A connection's handle on its test. The test ends when the last is dropped.
pub(super) type SessionHandle = Arc<Session>;

pub(super) struct Session {
    pub(super) terms: Terms,
    pub(super) deadline: Instant,
    pub(super) congestion: Option<String>,
    pub(super) rate_limiter: Arc<RateLimiter>,
    monitor: Arc<Monitor>,
    began: Reading,
    last_heard: Mutex<Instant>,
    host: Arc<dyn Host>,
    _permit: Box<dyn Send + Sync>,
}

impl Session {
    pub(super) fn report(&self) -> PeerReport {
        PeerReport {
            is_capped: self.rate_limiter.is_throttling(),
            is_saturated: self.monitor.read().is_saturated(&self.began),
        }
    }

    /// Takes in how long one connection has been silent, and returns whether the client has gone.
    pub(super) fn is_abandoned(&self, silence: Duration) -> bool {
        let mut last_heard = self.last_heard.lock().unwrap_or_else(PoisonError::into_inner);
        if silence < last_heard.elapsed() {
            *last_heard = Instant::now() - silence;
        }
        last_heard.elapsed() > CLIENT_TIMEOUT
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.host.count_test(
            [Direction::Down, Direction::Up]
                .map(|direction| (direction, self.rate_limiter.bytes(direction))),
        );
    }
}

#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<SessionKey, Weak<Session>>>);

impl Sessions {
    /// Joins a test. If there is none and `new` holds a request, admits a new one.
    pub(super) fn join(
        &self,
        key: SessionKey,
        host: &Arc<dyn Host>,
        new: Option<(Demand, Option<String>)>,
    ) -> Option<SessionHandle> {
        let mut sessions = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(session) = sessions.get(&key).and_then(Weak::upgrade) {
            return (Arc::strong_count(&session) <= MAX_CONNECTIONS).then_some(session);
        }
        let (demand, congestion) = new?;
        let admitted = host.admit(demand);
        host.count_request(if admitted.is_some() { Verdict::Admitted } else { Verdict::Busy });
        let (terms, permit) = admitted?;
        let running = sessions.values().find_map(Weak::upgrade);
        let monitor = running.map_or_else(Monitor::start, |other| other.monitor.clone());
        let session = Arc::new(Session {
            terms,
            deadline: Instant::now() + terms.longest,
            congestion,
            rate_limiter: RateLimiter::new(terms.ceiling_bps).into(),
            began: monitor.read(),
            monitor,
            last_heard: Instant::now().into(),
            host: host.clone(),
            _permit: permit,
        });
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.insert(key, Arc::downgrade(&session));
        Some(session)
    }
}
