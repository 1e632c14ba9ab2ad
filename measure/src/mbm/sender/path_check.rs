//! Checks the path before a stream: measures its round-trip time, and whether it carries packets of
//! the target's MTU.

use std::time::Duration;

use crate::mbm::flow_log::Ending;
use crate::mbm::wire::Packet;
use crate::udp::Time;

const SAMPLES: usize = 3;
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(5);

/// If this many small pings are answered and no full-size one is, the path MTU is too small. Fewer
/// suffice once the timeout has passed.
const TOO_BIG_REPLIES: u32 = 20;
const TOO_BIG_REPLIES_AT_TIMEOUT: u32 = 5;

/// Sends pairs of a full ping and a small one, each when the last has come back.
#[derive(Debug, Default)]
pub(super) struct PathCheck {
    due: Time,
    small_is_next: bool,
    deadline: Option<Time>,
    small_answers: u32,
    rtts: Vec<Duration>,
}

impl PathCheck {
    pub(super) fn next_ping(&mut self, now: Time) -> Option<Packet> {
        self.deadline.get_or_insert(now + TIMEOUT);
        (self.due <= now).then(|| {
            let is_full = !self.small_is_next;
            self.small_is_next = is_full;
            self.due = if is_full { now } else { now + RETRY_INTERVAL };
            Packet::Ping { sent: now, is_full }
        })
    }

    pub(super) fn receive_pong(&mut self, at: Time, rtt: Duration, is_full: bool) {
        if !is_full {
            self.small_answers += 1;
            self.due = at;
        } else if self.rtts.len() < SAMPLES && rtt < TIMEOUT {
            self.rtts.push(rtt);
            self.rtts.sort_unstable();
        }
    }

    pub(super) fn wake_at(&self) -> Time {
        self.due
    }

    /// The median round trip of a full packet, or why there is none, once that is known.
    pub(super) fn outcome(&self, now: Time) -> Option<Result<Duration, Ending>> {
        let is_late = self.deadline.is_some_and(|deadline| now >= deadline);
        match self.rtts.get(self.rtts.len() / 2) {
            Some(median) => (is_late || self.rtts.len() == SAMPLES).then_some(Ok(*median)),
            None if self.small_answers
                >= if is_late { TOO_BIG_REPLIES_AT_TIMEOUT } else { TOO_BIG_REPLIES } =>
            {
                Some(Err(Ending::TooBig))
            }
            None => is_late.then_some(Err(Ending::NoResponse)),
        }
    }
}
