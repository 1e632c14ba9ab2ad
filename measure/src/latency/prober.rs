//! The Session-Sender, for one address in one mode.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::PeerKey;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::record::Reason;

use super::wire::{Answer, Mode, timestamp_of};
use super::{Request, Surroundings};
use crate::Failure;
use crate::udp::{Datagram, Endpoint, Handling, HostEvent, Route, Time, Transmit, header_bytes};

/// A probe that is later than this is skipped, since a burst of late probes would not be a random
/// sample.
const MAX_SEND_DELAY: Duration = Duration::from_millis(500);

/// A stateless reflector copies the sender's sequence numbers, which looks like a stateful one with
/// all packet loss on the return path. A closing probe whose sequence number jumps ahead tells them
/// apart.
const CLOSING_SEQUENCE_GAP: u32 = 1000;
const CLOSING_ATTEMPTS: u32 = 3;
const MIN_CLOSING_TIMEOUT: Duration = Duration::from_millis(100);

/// With this few probes, all may be lost by chance. Closing probes then check whether the reflector
/// is reachable.
pub(super) const FEW_PROBES: u32 = 10;
/// The round-trip time to assume when none has been measured.
const DEFAULT_RTT: Duration = Duration::from_millis(300);

/// A reply is overdue after twice the latest round trip and this much.
const OVERDUE_MARGIN: Duration = Duration::from_millis(100);

/// One probe.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub(super) sent: Time,
    pub(super) is_loaded: bool,
    pub(super) rtt: Option<Duration>,
    /// The reflector's sequence number for it, even if its reply came too late.
    pub(super) reflected_as: Option<u32>,
}

/// All that a prober saw.
#[derive(Debug)]
pub(super) struct Log {
    pub(super) peer: SocketAddr,
    pub(super) authenticated: bool,
    pub(super) packet_bytes: u16,
    pub(super) samples: Vec<Sample>,
    pub(super) unsent: u32,
    pub(super) duplicated: u32,
    pub(super) reordered: u32,
    /// Whether the reflector has shown that it keeps its own count.
    pub(super) is_stateful: bool,
}

pub(super) struct Prober<'a> {
    surroundings: &'a dyn Surroundings,
    mode: Mode,
    traffic_class: u8,
    timeout: Duration,
    times: std::vec::IntoIter<Time>,
    newest_answered: Option<usize>,
    unanswered: usize,
    /// The closing probes still to send, and when the latest times out.
    closing: Option<(u32, Time)>,
    has_few_probes: bool,
    is_closing_answered: bool,
    is_over: bool,
    /// When the reply to the first probe after the newest answered one is overdue, until it is.
    overdue_at: Option<Time>,
    new_rtts: Vec<Duration>,
    packets: u64,
    /// Why the host last could not send, and how often it could not.
    error: Option<io::Error>,
    errors: usize,
    log: Log,
}

impl<'a> Prober<'a> {
    pub(super) fn new(
        request: Request<'a>,
        peer: SocketAddr,
        key: Option<&PeerKey>,
        times: Vec<Time>,
    ) -> Self {
        let mode = Mode::new(key);
        let log = Log {
            peer,
            authenticated: mode.is_signed(),
            packet_bytes: mode.packet_bytes() as u16 + header_bytes(peer),
            samples: Vec::new(),
            unsent: 0,
            duplicated: 0,
            reordered: 0,
            is_stateful: false,
        };
        Self {
            surroundings: request.surroundings,
            mode,
            traffic_class: request.task.dscp.unwrap_or(0) << 2,
            timeout: request.task.patience(),
            times: times.into_iter(),
            newest_answered: None,
            unanswered: 0,
            closing: None,
            has_few_probes: request.task.probe_count() <= FEW_PROBES,
            is_closing_answered: false,
            is_over: false,
            overdue_at: None,
            new_rtts: Vec::new(),
            packets: 0,
            error: None,
            errors: 0,
            log,
        }
    }

    pub(super) fn is_answered(&self) -> bool {
        self.newest_answered.is_some()
    }

    pub(super) fn answers(&self) -> usize {
        self.log.samples.len() - self.unanswered
    }

    /// Whether the reflector has replied at all, so that unanswered probes count as packet loss.
    pub(super) fn has_reflector(&self) -> bool {
        self.is_answered() || self.is_closing_answered
    }

    /// Whether a reply is overdue, with none to a later probe.
    pub(super) fn is_silent(&self, now: Time) -> bool {
        self.next_overdue().is_some_and(|overdue| overdue <= now)
    }

    fn next_overdue(&self) -> Option<Time> {
        let samples = &self.log.samples;
        let rtt = self.newest_answered.and_then(|index| samples[index].rtt).unwrap_or(DEFAULT_RTT);
        let waiting = samples.get(self.newest_answered.map_or(0, |index| index + 1))?;
        Some(waiting.sent + 2 * rtt + OVERDUE_MARGIN)
    }

    pub(super) fn stop(&mut self) {
        self.is_over = true;
    }

    /// The round-trip times measured since the last call.
    pub(super) fn take_new_rtts(&mut self) -> impl Iterator<Item = Duration> {
        self.new_rtts.drain(..)
    }

    /// The IP-layer bytes of its probes and their answers.
    pub(super) fn bytes(&self) -> u64 {
        self.packets * u64::from(self.log.packet_bytes)
    }

    pub(super) fn log(&self) -> &Log {
        &self.log
    }

    /// Logs how many probes were answered, if this route was used at all.
    pub(super) fn log_outcome(&self) {
        let Log { peer, authenticated, samples, unsent, .. } = &self.log;
        if !samples.is_empty() || *unsent > 0 {
            log::debug!(
                "{peer} answered {} of {} probes, {unsent} unsent, signed: {authenticated}",
                self.answers(),
                samples.len()
            );
        }
    }

    /// Why nothing answered.
    pub(super) fn failure(&self) -> Failure {
        let sent = self.log.samples.len();
        match self.error.as_ref().filter(|_| self.errors >= sent) {
            Some(error) => Failure::of_socket(self.log.peer, error),
            None => {
                let hint = if self.log.authenticated {
                    "is the key right?"
                } else {
                    "does the reflector need a key?"
                };
                Failure::with(
                    self.log.peer,
                    Reason::PeerUnreachable,
                    &format!("none of {sent} probes was answered; {hint}"),
                )
            }
        }
    }

    fn take(&mut self, at: Time, answer: Answer) {
        let index = answer.sender_sequence as usize;
        if self.closing.is_some() && answer.sender_sequence >= self.closing_sequence() {
            self.log.is_stateful |= answer.sequence < self.closing_sequence();
            self.is_closing_answered = true;
            self.is_over = true;
        }
        let Some(sample) = self.log.samples.get_mut(index) else { return };
        if timestamp_of(sample.sent) != answer.sender_timestamp {
            return;
        }
        if sample.reflected_as.is_some() {
            return self.log.duplicated += 1;
        }
        sample.reflected_as = Some(answer.sequence);
        self.log.is_stateful |= answer.sequence != answer.sender_sequence;
        let whole = at - sample.sent;
        if whole > self.timeout {
            return;
        }
        let rtt = answer.held.and_then(|held| whole.checked_sub(held)).unwrap_or(whole);
        sample.rtt = Some(rtt);
        sample.is_loaded |= self.surroundings.is_loaded(at);
        self.log.reordered += u32::from(Some(index) < self.newest_answered);
        self.newest_answered = self.newest_answered.max(Some(index));
        self.unanswered -= 1;
        self.new_rtts.push(rtt);
        self.overdue_at = self.next_overdue();
    }

    fn closing_sequence(&self) -> u32 {
        self.log.samples.len() as u32 + CLOSING_SEQUENCE_GAP
    }

    /// When all probes will have been answered or have timed out.
    fn settled_at(&self) -> Time {
        let waiting = self.log.samples.iter().rev().find(|sample| sample.rtt.is_none());
        waiting.map_or(Time::default(), |sample| sample.sent + self.timeout)
    }

    /// When a probe is next due, or the test ends.
    fn next_step(&self) -> Time {
        let next = self.times.as_slice().first().copied();
        next.or(self.closing.map(|(_, until)| until)).unwrap_or_else(|| self.settled_at())
    }

    fn next_sequence(&mut self, now: Time) -> Option<u32> {
        while self.times.as_slice().first().is_some_and(|due| *due <= now) {
            if self.times.next().is_some_and(|due| now - due > MAX_SEND_DELAY) {
                self.log.unsent += 1;
                continue;
            }
            let is_loaded = self.surroundings.is_loaded(now);
            self.log.samples.push(Sample { sent: now, is_loaded, rtt: None, reflected_as: None });
            self.unanswered += 1;
            return Some(self.log.samples.len() as u32 - 1);
        }
        if self.next_step() > now {
            return None;
        }
        let is_unclear = self.unanswered > 0
            && if self.is_answered() { !self.log.is_stateful } else { self.has_few_probes };
        let left = self.closing.map_or(CLOSING_ATTEMPTS, |(left, _)| left);
        if !is_unclear || left == 0 {
            self.is_over = true;
            return None;
        }
        let rtt =
            self.log.samples.iter().rev().find_map(|sample| sample.rtt).unwrap_or(DEFAULT_RTT);
        self.closing = Some((left - 1, now + MIN_CLOSING_TIMEOUT + 2 * rtt));
        Some(self.closing_sequence() + CLOSING_ATTEMPTS - left)
    }
}

impl Endpoint for Prober<'_> {
    fn receive(&mut self, datagram: &Datagram<'_>) {
        let peer = self.log.peer;
        if (datagram.from.ip(), datagram.from.port()) != (peer.ip(), peer.port()) {
            return;
        }
        self.packets += 1;
        self.surroundings
            .count(Direction::Down, datagram.payload.len() as u16 + header_bytes(peer));
        if let Some(answer) = self.mode.read_answer(datagram.payload) {
            self.take(datagram.at, answer);
        }
    }

    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        let sequence = if self.is_over { None } else { self.next_sequence(now) };
        self.overdue_at = self.next_overdue().filter(|overdue| *overdue > now);
        let sequence = sequence?;
        self.packets += 1;
        self.surroundings.count(Direction::Up, self.log.packet_bytes);
        Some(Transmit {
            to: self.log.peer,
            size: self.mode.write_probe(sequence, now, buffer),
            count: 1,
        })
    }

    fn wake_at(&self) -> Option<Time> {
        let step = self.next_step();
        (!self.is_over).then(|| self.overdue_at.map_or(step, |overdue| overdue.min(step)))
    }

    /// A probe that the host has no route for is lost like any other: that is an outage.
    fn notice(&mut self, event: HostEvent) {
        if let HostEvent::Failed(error) = event {
            if self.error.is_none() {
                log::debug!("cannot send probes to {}: {error}", self.log.peer);
            }
            self.error = Some(error);
            self.errors += 1;
        }
    }

    fn route(&self) -> Route {
        Route {
            remote: Some(self.log.peer),
            traffic_class: self.traffic_class,
            hop_limit: 255,
            handling: Handling::Roaming,
        }
    }
}
