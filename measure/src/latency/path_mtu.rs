//! Finding a path's MTU by probing (RFC 4821), with padded STAMP packets that a reflector
//! answers at the same size. No ICMP message is needed.
//!
//! Each probe is followed by a small one. If only the small one is answered, the path works and the
//! probe was either too big or lost by chance.

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::PeerKey;

use super::wire::Mode;
use crate::udp::{
    Datagram, Endpoint, Handling, HostEvent, Network, Route, Time, Transmit, header_bytes,
};

const MAX_MTU: u16 = 9000;

/// The losses at one size that lower the upper bound, and those that confirm the final result.
const MISSES_TO_NARROW: u8 = 2;
const MISSES_TO_CONFIRM: u8 = 10;

/// How long to wait for a probe that the small one may have overtaken.
const REORDER_WAIT: Duration = Duration::from_millis(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(1500);
const TIMEOUT: Duration = Duration::from_secs(30);

/// The largest IP packet that reaches a reflector and comes back, if any does.
pub fn find_path_mtu(
    network: &mut impl Network,
    reflector: SocketAddr,
    key: Option<&PeerKey>,
    traffic_class: u8,
) -> Option<u16> {
    time_path_mtu(network, reflector, key, traffic_class).map(|(mtu, _)| mtu)
}

/// The same, with the round trip of the probe of that size.
pub(crate) fn time_path_mtu(
    network: &mut impl Network,
    reflector: SocketAddr,
    key: Option<&PeerKey>,
    traffic_class: u8,
) -> Option<(u16, Duration)> {
    let mode = Mode::new(key);
    let now = network.now();
    let smallest = mode.packet_bytes() as u16 + header_bytes(reflector);
    let mut search = [Search {
        reflector,
        mode,
        traffic_class,
        fits: smallest,
        rtt: Duration::ZERO,
        sent: now,
        too_big: vec![MAX_MTU + 1],
        size: MAX_MTU,
        misses: 0,
        sequence: 0,
        small_is_next: false,
        small_was_answered: false,
        due: now,
        deadline: now + TIMEOUT,
        is_found: false,
    }];
    network.run(&mut search, |_, _| ()).ok()?;
    let [Search { fits, rtt, is_found, .. }] = search;
    log::debug!(
        "path MTU search to {reflector} {} at {fits} bytes",
        if is_found { "finished" } else { "timed out" }
    );
    is_found.then_some((fits, rtt))
}

struct Search {
    reflector: SocketAddr,
    mode: Mode,
    traffic_class: u8,
    fits: u16,
    /// The round trip of the probe that fitted, and when the latest padded one was sent.
    rtt: Duration,
    sent: Time,
    /// Sizes that seemed too big, in descending order. Only the first is certain.
    too_big: Vec<u16>,
    size: u16,
    misses: u8,
    sequence: u32,
    small_is_next: bool,
    /// The latest small probe has been answered.
    small_was_answered: bool,
    due: Time,
    deadline: Time,
    is_found: bool,
}

impl Search {
    fn choose_size(&mut self) {
        self.too_big.retain(|size| *size > self.fits);
        let bound = self.too_big.last().copied().unwrap_or(self.fits + 1);
        self.is_found = bound == self.fits + 1 && self.too_big.len() <= 1;
        self.size = self.fits + (bound - self.fits).div_ceil(2);
        self.misses = 0;
    }

    fn miss(&mut self) {
        self.misses += 1;
        if self.size == self.fits + 1 {
            self.is_found = self.misses == MISSES_TO_CONFIRM;
        } else if self.misses == MISSES_TO_NARROW {
            self.too_big.push(self.size);
            self.choose_size();
        }
    }
}

impl Endpoint for Search {
    fn receive(&mut self, datagram: &Datagram<'_>) {
        let Some(answer) = self.mode.read_answer(datagram.payload) else { return };
        let size = (datagram.payload.len() as u16).saturating_add(header_bytes(self.reflector));
        if size > self.fits && size <= MAX_MTU {
            // Skip a sequence number, so that the reply to the small probe is ignored.
            self.fits = size;
            self.rtt = datagram.at - self.sent;
            self.small_was_answered = false;
            self.sequence += 1;
            self.due = datagram.at;
            self.choose_size();
        } else if answer.sender_sequence == self.sequence && !self.small_is_next {
            self.small_was_answered = true;
            self.due = datagram.at + REORDER_WAIT;
        }
    }

    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        if self.wake_at()? > now {
            return None;
        }
        if std::mem::take(&mut self.small_was_answered) {
            self.miss();
        }
        if self.is_found || now >= self.deadline {
            self.due = self.due.max(self.deadline);
            return None;
        }
        self.sequence += 1;
        let mut size = self.mode.write_probe(self.sequence, now, buffer);
        if self.small_is_next {
            self.due = now + RETRY_INTERVAL;
        } else {
            let padded = usize::from(self.size - header_bytes(self.reflector));
            buffer[size..padded].fill(0);
            size = padded;
            self.sent = now;
        }
        self.small_is_next = !self.small_is_next;
        Some(Transmit { to: self.reflector, size, count: 1 })
    }

    fn wake_at(&self) -> Option<Time> {
        (!self.is_found && self.due < self.deadline).then_some(self.due)
    }

    /// The MTU that the host itself reports is a certain upper bound.
    fn notice(&mut self, event: HostEvent) {
        if let HostEvent::TooBig { mtu, .. } = event
            && (self.fits..self.size).contains(&mtu)
        {
            self.too_big = vec![mtu + 1];
            self.size = mtu;
            self.misses = 0;
            self.small_is_next = false;
            self.is_found = mtu == self.fits;
        }
    }

    fn route(&self) -> Route {
        Route {
            remote: Some(self.reflector),
            traffic_class: self.traffic_class,
            hop_limit: 64,
            handling: Handling::Prompt,
        }
    }
}
