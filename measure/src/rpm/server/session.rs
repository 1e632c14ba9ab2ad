//! A test on the peer: the many connections that share one admission.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use nix::time::ClockId;
use tokio::time::Instant;

use super::Host;
use crate::control::Terms;
use crate::rpm::extension::PeerReport;
use crate::rpm::rate_limiter::RateLimiter;
use crate::{Demand, Verdict};

/// Enough for a test's load connections, and for probes that are in flight for seconds.
const MAX_CONNECTIONS: usize = 600;

/// A peer that uses more than this share of its CPUs is the test's bottleneck.
const SATURATED: f64 = 0.85;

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
    began: (Instant, Duration),
    host: Arc<dyn Host>,
    _permit: Box<dyn Send + Sync>,
}

impl Session {
    pub(super) fn report(&self) -> PeerReport {
        let (began, used_before) = self.began;
        let cores = std::thread::available_parallelism().map_or(1, usize::from) as f64;
        PeerReport {
            is_capped: self.rate_limiter.is_throttling(),
            is_saturated: processor_time().saturating_sub(used_before)
                > began.elapsed().mul_f64(SATURATED * cores),
        }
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
        let session = Arc::new(Session {
            terms,
            deadline: Instant::now() + terms.longest,
            congestion,
            rate_limiter: RateLimiter::new(terms.ceiling_bps).into(),
            began: (Instant::now(), processor_time()),
            host: host.clone(),
            _permit: permit,
        });
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.insert(key, Arc::downgrade(&session));
        Some(session)
    }
}

fn processor_time() -> Duration {
    ClockId::CLOCK_PROCESS_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
}
