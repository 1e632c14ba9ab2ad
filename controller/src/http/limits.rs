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

/// Streamed answers, in all and for one token. Others wait their turn. An answer from the ledger
/// holds a few megabytes, and a list a small fraction of that.
const EXPORTS_AT_ONCE: u32 = 12;
const EXPORTS_OF_ONE_TOKEN: u32 = 6;
const LISTS_AT_ONCE: u32 = 64;
const LISTS_OF_ONE_TOKEN: u32 = 32;

/// One takes several times the size of its file.
const IMPORTS_AT_ONCE: usize = 1;

/// Of the registry's 16 connections, those that addresses with many unknown secrets may use.
const SUSPECT_LOOKUPS_AT_ONCE: usize = 4;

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
    /// The most requests a second with one token or credential, or with unknown ones from one
    /// address, over 10 seconds.
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = DEFAULT_LIMITS.max_requests))]
    pub max_requests: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        DEFAULT_LIMITS
    }
}

pub(super) struct Guards {
    limits: Limits,
    pub(super) uploads: Uploads,
    pub(super) reports: Semaphore,
    pub(super) exports: Arc<Quota<String>>,
    pub(super) lists: Arc<Quota<String>>,
    pub(super) imports: Arc<Semaphore>,
    /// By the digest of a secret.
    pub(super) requests: Rates,
    /// Requests with an unknown secret, by address.
    pub(super) failures: Rates,
    pub(super) suspect_lookups: Semaphore,
}

impl Guards {
    pub(super) fn new(limits: Limits) -> Self {
        let rates = |refusal| Rates {
            spacing: Duration::from_secs(1) / limits.max_requests.get(),
            refusal,
            paid_until: Mutex::default(),
        };
        Self {
            limits,
            uploads: Uploads::new(),
            reports: Semaphore::new(REPORTS_AT_ONCE),
            exports: Quota::new(EXPORTS_AT_ONCE, EXPORTS_OF_ONE_TOKEN),
            lists: Quota::new(LISTS_AT_ONCE, LISTS_OF_ONE_TOKEN),
            imports: Semaphore::new(IMPORTS_AT_ONCE).into(),
            requests: rates("too many requests"),
            failures: rates(
                "this token or credential is not known, and too many such have come from this address",
            ),
            suspect_lookups: Semaphore::new(SUSPECT_LOOKUPS_AT_ONCE),
        }
    }

    pub(super) fn new_connection_quota(&self) -> Arc<Quota<IpAddr>> {
        Quota::new(self.limits.max_connections.get(), self.limits.max_connections_per_address.get())
    }
}

/// Each caller's rate of requests, kept as the time up to which it has spent its allowance.
pub(super) struct Rates {
    spacing: Duration,
    refusal: &'static str,
    paid_until: Mutex<HashMap<String, Instant>>,
}

impl Rates {
    /// Whether a caller has spent over half of its burst.
    pub(super) fn is_strained(&self, caller: &str, now: Instant) -> bool {
        lock(&self.paid_until).get(caller).is_some_and(|paid_until| *paid_until > now + BURST / 2)
    }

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
                self.refusal,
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
