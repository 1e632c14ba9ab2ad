//! Finds the largest packet that a path carries in both directions, by probing as RFC 8899 does.

use std::time::Duration;

use crate::udp::Time;

/// The MTUs of common links and tunnels, down to the minimum that IPv4 hosts must accept.
const COMMON_MTUS: [u16; 11] = [1500, 1492, 1460, 1420, 1400, 1280, 1250, 1200, 1100, 1000, 576];

/// Each size goes twice, so that one lost packet does not lower the answer.
const COPIES: usize = 2;
const MAX_ROUNDS: u32 = 4;

/// Each further round waits this much longer, so that probes of all sizes can cross a slow line.
const ROUND_BACKOFF: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(super) struct PathProbe {
    wanted: u16,
    timeout: Duration,
    rounds: u32,
    unsent: Vec<u16>,
    round_ends: Time,
    /// The largest packet that came back, and the cookie in it.
    best: Option<(u16, u64)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// Send a probe with an IP packet of this size.
    Send(u16),
    Wait,
    Found(u16, u64),
    NoAnswer,
}

impl PathProbe {
    /// `timeout` is how long an answer may take.
    pub(super) fn new(now: Time, wanted: u16, timeout: Duration) -> Self {
        Self { wanted, timeout, rounds: 0, unsent: Vec::new(), round_ends: now, best: None }
    }

    pub(super) fn answered(&mut self, now: Time, packet_bytes: u16, cookie: u64) {
        if packet_bytes <= self.wanted {
            self.best = self.best.max(Some((packet_bytes, cookie)));
        }
        if packet_bytes == self.wanted {
            self.unsent.clear();
            self.round_ends = now;
        }
    }

    /// The first round tries only the wanted size, which nearly always fits.
    pub(super) fn step(&mut self, now: Time) -> Step {
        if self.unsent.is_empty() && now >= self.round_ends {
            if let Some((packet_bytes, cookie)) = self.best {
                return Step::Found(packet_bytes, cookie);
            }
            if self.rounds == MAX_ROUNDS {
                return Step::NoAnswer;
            }
            let smaller =
                COMMON_MTUS.into_iter().filter(|size| self.rounds > 0 && *size < self.wanted);
            let sizes: Vec<u16> = smaller.rev().chain([self.wanted]).collect();
            self.unsent = sizes.repeat(COPIES);
            self.round_ends = now + self.timeout + ROUND_BACKOFF * self.rounds;
            self.rounds += 1;
        }
        self.unsent.pop().map_or(Step::Wait, Step::Send)
    }

    pub(super) fn wake_at(&self) -> Time {
        if self.unsent.is_empty() { self.round_ends } else { Time::default() }
    }
}
