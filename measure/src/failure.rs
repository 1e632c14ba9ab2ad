//! Why a test has no result.

use std::net::SocketAddr;
use std::{fmt, io};

use linegauge_schemas::record::{Outcome, Reason};

use crate::Conclusion;

/// Why a test has no result.
#[derive(Debug, Clone)]
pub struct Failure {
    pub(crate) reason: Reason,
    pub(crate) detail: String,
    /// The server whose flow failed.
    pub(crate) server: Option<SocketAddr>,
    pub(crate) sent_bytes: u64,
}

impl Failure {
    /// A failure that is not tied to one server.
    pub fn new(reason: Reason, detail: String) -> Self {
        Self { reason, detail, server: None, sent_bytes: 0 }
    }

    /// Its cause.
    pub fn reason(&self) -> &Reason {
        &self.reason
    }

    pub(crate) fn with(server: SocketAddr, reason: Reason, what: &str) -> Self {
        Self { server: Some(server), ..Self::new(reason, format!("{server}: {what}")) }
    }

    pub(crate) fn of_socket(server: SocketAddr, error: &io::Error) -> Self {
        if let Some(refusal) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return Self { server: Some(server), ..refusal.clone() };
        }
        match error.kind() {
            io::ErrorKind::NetworkDown
            | io::ErrorKind::NetworkUnreachable
            | io::ErrorKind::AddrNotAvailable => {
                Self::with(server, Reason::LineDown, "there is no route to it")
            }
            io::ErrorKind::ConnectionRefused => Self::with(
                server,
                Reason::PeerUnreachable,
                "nothing listens there; is the peer running?",
            ),
            _ => Self::with(server, Reason::PeerUnreachable, &error.to_string()),
        }
    }

    /// Of two hosts' failures, returns the one that got further. So a line is not reported as down
    /// just because it lacks IPv6, and a busy peer is reported as worth a retry.
    pub(crate) fn or_more_informative(self, other: Option<Self>) -> Self {
        let progress = |failure: &Self| match failure.reason {
            Reason::PeerBusy => 6,
            Reason::PeerRefused => 5,
            Reason::BackupWan | Reason::OtherRoute => 3,
            Reason::LineDown => 2,
            Reason::Ipv4 | Reason::Ipv6 => 1,
            Reason::Dns => 0,
            _ => 4,
        };
        other.filter(|other| progress(other) >= progress(&self)).unwrap_or(self)
    }

    /// Logs this as the failure of one attempt, which another address may follow.
    pub(crate) fn log_attempt(&self) {
        log::debug!("attempt failed ({}): {}", self.reason, self.detail);
    }

    /// Converts the failure into the test's conclusion.
    pub fn conclusion<R>(self) -> Conclusion<R> {
        log::debug!("test ended with no result ({}): {}", self.reason, self.detail);
        Conclusion {
            outcome: match self.reason {
                Reason::PeerBusy | Reason::BackupWan | Reason::OtherRoute => Outcome::Skipped,
                _ => Outcome::Failed,
            },
            reason: Some(self.reason),
            detail: Some(self.detail),
            result: None,
            sent_bytes: self.sent_bytes,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Failure {}
