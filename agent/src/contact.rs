//! How calls to the controller have been going.

use std::cell::Cell;
use std::time::Duration;

use jiff::Timestamp;
use linegauge_client::Error;
use linegauge_schemas::Host;

#[derive(Debug)]
pub(crate) struct Contact {
    pub(crate) controller: Host,
    last: Cell<Timestamp>,
    failures: Cell<Option<FailureStreak>>,
    is_unauthorized: Cell<bool>,
    has_answered: Cell<bool>,
}

/// Pulls that have failed in a row.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FailureStreak {
    /// The uptime at the first.
    pub(crate) since: Duration,
    /// The latest got no answer at all.
    pub(crate) is_unreachable: bool,
}

impl Contact {
    pub(crate) fn new(controller: Host, last: Timestamp, is_unauthorized: bool) -> Self {
        Self {
            controller,
            last: last.into(),
            failures: Cell::default(),
            is_unauthorized: is_unauthorized.into(),
            has_answered: Cell::default(),
        }
    }

    /// Whether the controller's last word was that it does not accept this agent.
    pub(crate) fn is_unauthorized(&self) -> bool {
        self.is_unauthorized.get()
    }

    /// When the controller last gave its instructions.
    pub(crate) fn last(&self) -> Timestamp {
        self.last.get()
    }

    /// Whether it has done so since the agent started.
    pub(crate) fn has_answered(&self) -> bool {
        self.has_answered.get()
    }

    pub(crate) fn failures(&self) -> Option<FailureStreak> {
        self.failures.get()
    }

    /// Returns whether that was the first answer, or ended any trouble.
    pub(crate) fn succeeded(&self, now: Timestamp) -> bool {
        self.last.set(now);
        !self.has_answered.replace(true)
            | self.is_unauthorized.take()
            | self.failures.take().is_some()
    }

    /// Returns whether that began any.
    pub(crate) fn failed(&self, error: &Error, uptime: Duration) -> bool {
        let earlier = self.failures.get();
        self.failures.set(Some(FailureStreak {
            since: earlier.map_or(uptime, |earlier| earlier.since),
            is_unreachable: matches!(error, Error::Unreachable { .. }),
        }));
        self.is_unauthorized
            .update(|was| was || matches!(error, Error::Refused { status: 401, .. }));
        earlier.is_none()
    }
}
