//! The state of the agent's contact with its controller.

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

/// Consecutive failed pulls.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FailureStreak {
    /// The uptime at the first failure.
    pub(crate) since: Duration,
    /// The latest pull got no response at all.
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

    /// Whether the controller has shut the agent out since the last successful pull.
    pub(crate) fn is_unauthorized(&self) -> bool {
        self.is_unauthorized.get()
    }

    /// The time of the last successful pull.
    pub(crate) fn last(&self) -> Timestamp {
        self.last.get()
    }

    /// Whether any pull has succeeded since the agent started.
    pub(crate) fn has_answered(&self) -> bool {
        self.has_answered.get()
    }

    pub(crate) fn failures(&self) -> Option<FailureStreak> {
        self.failures.get()
    }

    /// Records a successful pull. Returns whether it was the first, or followed a failure.
    pub(crate) fn succeeded(&self, now: Timestamp) -> bool {
        self.last.set(now);
        !self.has_answered.replace(true)
            | self.is_unauthorized.take()
            | self.failures.take().is_some()
    }

    /// Records a failed pull. Returns whether it is the first of a streak.
    pub(crate) fn failed(&self, error: &Error, uptime: Duration) -> bool {
        let earlier = self.failures.get();
        self.failures.set(Some(FailureStreak {
            since: earlier.map_or(uptime, |earlier| earlier.since),
            is_unreachable: matches!(error, Error::Unreachable { .. }),
        }));
        let is_rejected = matches!(error, Error::Refused { status: 401, .. });
        self.is_unauthorized.update(|was| was || is_rejected || is_refusal_of_copy(error));
        earlier.is_none()
    }
}

/// Whether a pull failed because another gateway runs as this agent.
pub(crate) fn is_refusal_of_copy(error: &Error) -> bool {
    matches!(error, Error::Refused { status: 409, .. })
}
