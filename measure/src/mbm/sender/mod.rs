//! The sending end: it checks the path, sends a stream, and scores each packet once its outcome is
//! known.

mod bursts;
mod overload;
mod path_check;
mod run_length;
mod scan;
mod scorer;
mod stream_run;
mod window;

use std::net::SocketAddr;
use std::time::Duration;

use super::Stream;
use super::flow_log::{Ending, SenderLog};
use super::wire::{Packet, runs_of};
use crate::udp::{Datagram, HostEvent, Time, Transmit, header_bytes};
use path_check::PathCheck;
use stream_run::StreamRun;

/// An idle sender polls at the first interval while packets are outstanding, and otherwise at the
/// second.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_millis(400);

/// The load stops when no acknowledgement has arrived for this long plus two round trips.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

const STOP_COPIES: u8 = 4;
const STOP_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Debug)]
enum Stage {
    CheckingPath(PathCheck),
    /// Waiting for the other flows.
    Ready(Duration),
    Sending,
    /// Waiting, until this deadline, for the outcome of the last packets.
    Draining(Time),
    /// Sending Stop, with this many copies left.
    Stopping(u8),
}

#[derive(Debug)]
pub(super) struct Sender {
    stream: Stream,
    stage: Stage,
    run: Option<StreamRun>,
    ending: Option<Ending>,
    random: fastrand::Rng,
    last_sent: Time,
    last_received: Time,
    /// Whether the latest transmit was data, so that a [`HostEvent`] applies to the stream.
    sent_data: bool,
}

impl Sender {
    pub(super) fn new(now: Time, stream: &Stream, seed: u64) -> Self {
        Self {
            stream: stream.clone(),
            stage: Stage::CheckingPath(PathCheck::default()),
            run: None,
            ending: None,
            random: fastrand::Rng::with_seed(seed),
            last_sent: now,
            last_received: now,
            sent_data: false,
        }
    }

    /// Starts the flows together and keeps their bursts aligned. A flow that has passed keeps
    /// sending, since the others must be tested under its load. Any other ending stops them all.
    pub(super) fn coordinate<F>(
        flows: &mut [F],
        now: Time,
        sender_of: fn(&mut F) -> Option<&mut Self>,
    ) {
        let mut all_ready = true;
        let mut all_passed = true;
        let mut origin = None;
        let mut is_cancelled = false;
        let mut is_at_limit = false;
        for sender in flows.iter_mut().filter_map(sender_of) {
            all_ready &= matches!(sender.stage, Stage::Ready(_));
            all_passed &= sender.ending == Some(Ending::Accepted);
            is_cancelled |= sender
                .ending
                .is_some_and(|ending| !matches!(ending, Ending::Accepted | Ending::Limit));
            is_at_limit |= matches!(sender.stage, Stage::Draining(_) | Stage::Stopping(_));
            origin =
                origin.max(sender.run.as_mut().and_then(StreamRun::origin).map(|origin| *origin));
        }
        for sender in flows.iter_mut().filter_map(sender_of) {
            if is_cancelled || is_at_limit || all_passed {
                sender.finish(now, if is_cancelled { Ending::Cancelled } else { Ending::Limit });
            } else if let (Stage::Ready(path_rtt), true) = (&sender.stage, all_ready) {
                sender.run = Some(StreamRun::new(now, &sender.stream, *path_rtt));
                sender.stage = Stage::Sending;
                sender.last_received = now;
            } else if let Some((own, latest)) =
                sender.run.as_mut().and_then(StreamRun::origin).zip(origin)
            {
                *own = latest;
            }
        }
    }

    pub(super) fn receive(&mut self, packet: Packet, datagram: &Datagram<'_>) {
        match (packet, &mut self.stage, &mut self.run) {
            (Packet::Pong { sent, is_full, held }, Stage::CheckingPath(path_check), _) => {
                path_check.receive_pong(datagram.at, datagram.at - held - sent, is_full);
            }
            (Packet::Ack(ack), _, Some(run)) => {
                self.last_received = datagram.at;
                run.receive_ack(datagram.at, ack, runs_of(datagram.payload));
                self.ending = self.ending.or(run.ending());
            }
            _ => {}
        }
    }

    pub(super) fn transmit(
        &mut self,
        now: Time,
        to: SocketAddr,
        buffer: &mut [u8],
    ) -> Option<Transmit> {
        self.advance(now);
        let full = usize::from(self.stream.packet_bytes - header_bytes(to));
        let count = match (&self.stage, &mut self.run) {
            (Stage::Sending, Some(run)) => run.write(now, full, &mut self.random, buffer),
            _ => 0,
        };
        self.sent_data = count > 0;
        let size = if count > 0 {
            full
        } else {
            let packet = self.next_control_packet(now)?;
            let length = packet.encode(buffer);
            if matches!(packet, Packet::Ping { is_full: true, .. }) {
                self.random.fill(&mut buffer[length..full]);
                full
            } else {
                length
            }
        };
        self.last_sent = now;
        Some(Transmit { to, size, count: count.max(1) })
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        let run = self.run.as_ref();
        Some(match &self.stage {
            Stage::CheckingPath(path_check) => path_check.wake_at(),
            Stage::Sending => {
                run.and_then(StreamRun::due).map_or(self.poll_at(), |due| due.min(self.poll_at()))
            }
            Stage::Draining(_) if run.is_none_or(StreamRun::is_settled) => self.last_sent,
            Stage::Ready(_) | Stage::Draining(_) => self.poll_at(),
            Stage::Stopping(0) => return None,
            Stage::Stopping(_) => self.last_sent + STOP_INTERVAL,
        })
    }

    pub(super) fn notice(&mut self, event: &HostEvent) {
        let run = self.run.as_mut().filter(|_| self.sent_data);
        match (event, run) {
            (HostEvent::Sent(at), Some(run)) => run.sent(*at),
            (HostEvent::Blocked(unsent), Some(run)) => run.take_back(*unsent),
            (HostEvent::TooBig { unsent, .. }, run) => {
                run.into_iter().for_each(|run| run.take_back(*unsent));
                self.finish(self.last_sent, Ending::TooBig);
            }
            // Packets that the host failed to send would be mistaken for packet loss on the line.
            (HostEvent::Failed(_), _) if matches!(self.stage, Stage::Sending) => {
                self.finish(self.last_sent, Ending::AckTimeout)
            }
            _ => {}
        }
    }

    /// Gives up after a handshake timeout.
    pub(super) fn abandon(&mut self) {
        self.ending.get_or_insert(Ending::NoResponse);
        self.stage = Stage::Stopping(0);
    }

    pub(super) fn into_log(self) -> SenderLog {
        SenderLog {
            ending: self.ending.unwrap_or_default(),
            ..self.run.map(StreamRun::into_log).unwrap_or_default()
        }
    }

    fn advance(&mut self, now: Time) {
        let has_timed_out =
            |run: &StreamRun| now > self.last_received + IDLE_TIMEOUT + 2 * run.longest_rtt();
        match (&self.stage, &self.run) {
            (Stage::CheckingPath(path_check), _) => match path_check.outcome(now) {
                Some(Ok(path_rtt)) => {
                    log::debug!(
                        "the path carries packets of {} bytes, round trip {} us",
                        self.stream.packet_bytes,
                        path_rtt.as_micros() as u64
                    );
                    self.stage = Stage::Ready(path_rtt);
                }
                Some(Err(ending)) => self.finish(now, ending),
                None => {}
            },
            (Stage::Sending, Some(run)) => {
                let failed = self.ending.filter(|ending| *ending != Ending::Accepted);
                if let Some(ending) =
                    failed.or(has_timed_out(run).then_some(Ending::AckTimeout)).or(run.limit(now))
                {
                    self.finish(now, ending);
                }
            }
            (Stage::Draining(until), Some(run))
                if run.is_settled() || has_timed_out(run) || now >= *until =>
            {
                let is_cut_off = !run.is_settled() && has_timed_out(run);
                self.ending.get_or_insert(if is_cut_off {
                    Ending::AckTimeout
                } else {
                    Ending::Limit
                });
                self.stage = Stage::Stopping(STOP_COPIES);
            }
            _ => {}
        }
    }

    fn finish(&mut self, now: Time, ending: Ending) {
        match self.stage {
            Stage::CheckingPath(_) | Stage::Ready(_) => self.stage = Stage::Stopping(STOP_COPIES),
            Stage::Sending => self.stage = Stage::Draining(now + DRAIN_TIMEOUT),
            Stage::Draining(_) | Stage::Stopping(_) => return,
        }
        // At the limit, the packets still in flight may yet decide.
        if ending != Ending::Limit {
            self.ending.get_or_insert(ending);
        }
    }

    fn poll_at(&self) -> Time {
        let is_settled = self.run.as_ref().is_none_or(StreamRun::is_settled);
        self.last_sent + if is_settled { KEEP_ALIVE_INTERVAL } else { POLL_INTERVAL }
    }

    /// The next control packet that is due.
    fn next_control_packet(&mut self, now: Time) -> Option<Packet> {
        let poll_at = self.poll_at();
        match &mut self.stage {
            Stage::CheckingPath(path_check) => path_check.next_ping(now),
            Stage::Stopping(left) => {
                (*left > 0 && now >= self.last_sent + STOP_INTERVAL).then(|| {
                    *left -= 1;
                    Packet::Stop
                })
            }
            _ => (now >= poll_at).then(|| {
                self.run.as_ref().map_or(Packet::Poll { next: 0, confirmed: 0 }, StreamRun::poll)
            }),
        }
    }
}
