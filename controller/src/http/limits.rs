//! How much the controller takes from its callers, so that none can crowd out the rest.

use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::quota::Quota;
use super::upload::Uploads;
use super::{Answer, Refused};
use crate::threads::lock;

/// Others wait their turn.
const REPORTS_AT_ONCE: usize = 2;

/// A caller may spend this much of its rate at once.
const BURST: Duration = Duration::from_secs(10);

/// For a whole request with a body, on the slowest of lines.
const BODY_TIMEOUT: Duration = Duration::from_mins(2);

const DEFAULT_LIMITS: Limits = Limits {
    max_connections: NonZeroU32::new(10_000).unwrap(),
    max_connections_per_address: NonZeroU32::new(1000).unwrap(),
    max_requests: NonZeroU32::new(20).unwrap(),
};

/// The limits that an operator can set.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[non_exhaustive]
pub struct Limits {
    /// The most connections at once.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.max_connections))]
    pub max_connections: NonZeroU32,
    /// The most from one address. Raise it behind a load balancer.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.max_connections_per_address))]
    pub max_connections_per_address: NonZeroU32,
    /// The most requests a second with one token or credential, over 10 seconds.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.max_requests))]
    pub max_requests: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        DEFAULT_LIMITS
    }
}

pub(super) struct Guards {
    pub(super) connections: Arc<Quota<IpAddr>>,
    pub(super) uploads: Uploads,
    pub(super) reports: Semaphore,
    pub(super) requests: Rates,
}

impl Guards {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            connections: Quota::new(
                limits.max_connections.get(),
                limits.max_connections_per_address.get(),
            ),
            uploads: Uploads::new(),
            reports: Semaphore::new(REPORTS_AT_ONCE),
            requests: Rates {
                spacing: Duration::from_secs(1) / limits.max_requests.get(),
                paid_until: Mutex::default(),
            },
        }
    }
}

/// Each caller's rate of requests, kept as the time up to which it has spent its allowance.
pub(super) struct Rates {
    spacing: Duration,
    paid_until: Mutex<HashMap<String, Instant>>,
}

impl Rates {
    pub(super) fn admit(&self, caller: &str, now: Instant) -> Answer<()> {
        let mut callers = lock(&self.paid_until);
        // Those with all their allowance are forgotten before the table grows.
        if callers.len() == callers.capacity() {
            callers.retain(|_, paid_until| *paid_until > now);
        }
        let paid_until = callers.entry(caller.to_owned()).or_insert(now);
        let next = (*paid_until).max(now) + self.spacing;
        if next > now + BURST {
            return Err(Refused::busy(
                StatusCode::TOO_MANY_REQUESTS,
                "too many requests",
                next - BURST - now,
            ));
        }
        *paid_until = next;
        Ok(())
    }
}

/// Gives up on a body that does not arrive.
pub(super) async fn in_time(request: Request, next: Next) -> Answer<Response> {
    if request.method() != Method::POST {
        return Ok(next.run(request).await);
    }
    let answer = tokio::time::timeout(BODY_TIMEOUT, next.run(request)).await;
    answer.map_err(|_| Refused::new(StatusCode::REQUEST_TIMEOUT, "the request took too long"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_gets_a_burst_and_then_its_rate_whatever_others_do() {
        let rates = Guards::new(DEFAULT_LIMITS).requests;
        let start = Instant::now();
        let admitted = |caller, second| {
            let now = start + Duration::from_secs(second);
            (0..1000).filter(|_| rates.admit(caller, now).is_ok()).count()
        };
        assert_eq!(
            [admitted("a", 0), admitted("a", 1), admitted("b", 1), admitted("a", 60)],
            [200, 20, 200, 200]
        );
    }
}
