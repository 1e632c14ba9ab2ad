//! A stateful Session-Reflector: it numbers its own answers, so a sender can tell in which
//! direction a probe was lost.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::PeerKey;

use super::wire::Mode;
use crate::udp::Time;

/// A session expires after one to two of these periods without a probe: TWAMP's REFWAIT.
const GENERATION: Duration = Duration::from_secs(900);

/// A generation that reaches this size ends early, which bounds the memory.
const MAX_SESSIONS: usize = 250_000;

/// A datagram that may be a probe.
#[derive(Debug, Clone, Copy)]
pub struct Probe {
    /// Its source.
    pub from: SocketAddr,
    /// When it reached the host.
    pub at: Time,
    /// Its TTL or hop limit on arrival.
    pub hop_limit: u8,
}

/// The far end of latency tests.
#[derive(Debug)]
pub struct Reflector {
    modes: Vec<Mode>,
    /// The number of replies sent to each sender, in the current generation and in the previous
    /// one.
    sessions: [HashMap<SocketAddr, u32>; 2],
    generation_ends: Time,
}

impl Reflector {
    /// A reflector for probes signed with one of `keys`, or with `None` for unsigned ones.
    pub fn new(keys: Option<&[PeerKey]>) -> Self {
        let mut reflector = Self {
            modes: vec![Mode::new(None)],
            sessions: Default::default(),
            generation_ends: Time::default(),
        };
        keys.into_iter().for_each(|keys| reflector.set_keys(keys));
        reflector
    }

    /// Accepts these keys from now on.
    pub fn set_keys(&mut self, keys: &[PeerKey]) {
        self.modes = keys.iter().map(|key| Mode::new(Some(key))).collect();
    }

    /// Turns a probe into its answer, of the same size, and returns whether to send it. `now`
    /// is read as late as it can be.
    pub fn reflect(&mut self, probe: Probe, packet: &mut [u8], now: impl FnOnce() -> Time) -> bool {
        let Some(mode) = self.modes.iter().find(|mode| mode.is_probe(packet)) else { return false };
        let [current, previous] = &mut self.sessions;
        if probe.at >= self.generation_ends || current.len() >= MAX_SESSIONS {
            *previous = std::mem::take(current);
            self.generation_ends = probe.at + GENERATION;
        }
        let count =
            current.entry(probe.from).or_insert_with(|| previous.remove(&probe.from).unwrap_or(0));
        // Probe 0 begins a new session, perhaps on a port that an earlier one used.
        if packet.starts_with(&[0; 4]) {
            *count = 0;
        }
        mode.reflect(packet, *count, [probe.at, now()], probe.hop_limit);
        *count = count.wrapping_add(1);
        true
    }
}
