//! Requests that are sent in turn until one is answered.

use std::collections::VecDeque;
use std::time::Duration;

use crate::udp::Time;

#[derive(Debug)]
pub(super) struct Exchange {
    /// Each request, and how long to wait after it.
    requests: VecDeque<(Vec<u8>, Duration)>,
    pub(super) began: Time,
    /// When the latest request was sent.
    pub(super) sent: Time,
    /// When the next is to be sent, or the exchange fails.
    pub(super) due: Time,
}

impl Exchange {
    pub(super) fn new(now: Time) -> Self {
        Self { requests: VecDeque::new(), began: now, sent: now, due: now }
    }

    pub(super) fn push(&mut self, pdu: &[u8], wait: Duration) {
        self.requests.push_back((pdu.to_vec(), wait));
    }

    /// Takes the next request, which must be due. `None` if all have gone unanswered.
    pub(super) fn take(&mut self, now: Time) -> Option<Vec<u8>> {
        let (pdu, wait) = self.requests.pop_front()?;
        self.sent = now;
        self.due = now + wait;
        Some(pdu)
    }

    pub(super) fn requests_left(&self) -> usize {
        self.requests.len()
    }
}
