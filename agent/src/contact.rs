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
    trouble: Cell<Option<Trouble>>,
    is_shut_out: Cell<bool>,
    has_answered: Cell<bool>,
}

/// Pulls that have failed in a row.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Trouble {
    /// The uptime at the first.
    pub(crate) since: Duration,
    /// The latest got no answer at all.
    pub(crate) is_unreachable: bool,
}

impl Contact {
    pub(crate) fn new(controller: Host, last: Timestamp, is_shut_out: bool) -> Self {
        Self {
            controller,
            last: last.into(),
            trouble: Cell::default(),
            is_shut_out: is_shut_out.into(),
            has_answered: Cell::default(),
        }
    }

    /// Whether the controller's last word was that it does not accept this agent.
    pub(crate) fn is_shut_out(&self) -> bool {
        self.is_shut_out.get()
    }

    /// When the controller last gave its instructions.
    pub(crate) fn last(&self) -> Timestamp {
        self.last.get()
    }

    /// Whether it has done so since the agent started.
    pub(crate) fn has_answered(&self) -> bool {
        self.has_answered.get()
    }

    pub(crate) fn trouble(&self) -> Option<Trouble> {
        self.trouble.get()
    }

    /// Returns whether that was the first answer, or ended any trouble.
    pub(crate) fn succeeded(&self, now: Timestamp) -> bool {
        self.last.set(now);
        !self.has_answered.replace(true) | self.is_shut_out.take() | self.trouble.take().is_some()
    }

    /// Returns whether that began any.
    pub(crate) fn failed(&self, error: &Error, uptime: Duration) -> bool {
        let earlier = self.trouble.get();
        self.trouble.set(Some(Trouble {
            since: earlier.map_or(uptime, |earlier| earlier.since),
            is_unreachable: matches!(error, Error::Unreachable { .. }),
        }));
        self.is_shut_out.update(|was| was || matches!(error, Error::Refused { status: 401, .. }));
        earlier.is_none()
    }
}
