//! The receiving end. It settles each packet, in sequence, as delivered, lost or CE-marked, and
//! reports that to the sender.

use std::collections::VecDeque;
use std::time::Duration;

use super::Stream;
use super::flow_log::ReceiverLog;
use super::wire::{Ack, MAX_RUNS, Mark, Packet, Run, encode_ack};
use crate::udp::{Datagram, Ecn, Time, millis};

/// Reordering within this delay, or within a quarter of the window, does not count as loss (section
/// 7.3).
const TOLERATED_DELAY: Duration = Duration::from_millis(1);

/// A missing packet counts as lost after this long, however few packets have overtaken it.
const REORDER_TIMEOUT: Duration = Duration::from_millis(250);

/// How many settled packets are remembered, to recognise a late packet or a duplicate.
const HISTORY: u32 = 8192;

/// The most packets that a sender may have sent without knowing their outcome.
pub(super) const MAX_OUTSTANDING: u32 = 1 << 17;

const MAX_PENDING_ACKS: usize = 16;

const IDLE_TIMEOUT: Duration = Duration::from_secs(6);

/// The extra time that a sender may take to check the path before the stream and to drain it
/// afterwards.
const GRACE_PERIOD: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy)]
enum Slot {
    Arrived {
        marked: bool,
    },
    /// Known to be missing from `since`, when `arrivals` packets had arrived.
    Missing {
        since: Time,
        arrivals: u32,
    },
}

#[derive(Debug)]
pub(super) struct Receiver {
    packet_bytes: u16,
    tolerated_packets: u32,
    /// The state of each recent packet, up to `seen`.
    slots: VecDeque<Slot>,
    seen: u32,
    settled: u32,
    arrivals: u32,
    newest: Option<(u32, Time)>,
    /// Runs of lost or CE-marked packets that the sender has not yet confirmed.
    runs: VecDeque<Run>,
    /// Packets that requested an acknowledgement, but were followed by others before it was sent.
    pending_acks: VecDeque<(u32, Time)>,
    ack_due: bool,
    /// Pings to answer, with when they arrived.
    pings: VecDeque<(Time, bool, Time)>,
    last_received: Time,
    deadline: Time,
    is_over: bool,
    log: ReceiverLog,
}

impl Receiver {
    pub(super) fn new(now: Time, stream: &Stream) -> Self {
        let mut log = ReceiverLog { timed_out: true, ..ReceiverLog::default() };
        log.reordering.history_packets = Some(HISTORY);
        Self {
            packet_bytes: stream.packet_bytes,
            tolerated_packets: stream.target_window / 4,
            slots: VecDeque::new(),
            seen: 0,
            settled: 0,
            arrivals: 0,
            newest: None,
            runs: VecDeque::new(),
            pending_acks: VecDeque::with_capacity(MAX_PENDING_ACKS),
            ack_due: false,
            pings: VecDeque::new(),
            last_received: now,
            deadline: now + stream.longest + GRACE_PERIOD,
            is_over: false,
            log,
        }
    }

    pub(super) fn receive(&mut self, packet: Packet, datagram: &Datagram<'_>) {
        self.last_received = datagram.at;
        self.settle(datagram.at);
        match packet {
            Packet::Ping { sent, is_full } if self.pings.len() < 4 => {
                self.pings.push_back((sent, is_full, datagram.at));
            }
            Packet::Data { sequence, confirmed, wants_ack } if sequence < self.horizon() => {
                self.forget_runs(confirmed);
                // Packets that are read in one batch still get an acknowledgement each, with their
                // own arrival time.
                if self.ack_due
                    && sequence >= self.seen
                    && self.pending_acks.len() < MAX_PENDING_ACKS
                {
                    self.pending_acks.extend(self.newest);
                    self.ack_due = false;
                }
                self.ack_due |= wants_ack;
                self.take(sequence, datagram);
            }
            Packet::Poll { next, confirmed } if next <= self.horizon() => {
                self.forget_runs(confirmed);
                self.ack_due = true;
                self.mark_sent(next, datagram.at);
            }
            Packet::Stop => {
                self.is_over = true;
                self.log.timed_out = false;
            }
            _ => {}
        }
        self.settle(datagram.at);
    }

    pub(super) fn note_dropped(&mut self, datagrams: u32) {
        self.log.dropped_by_host += u64::from(datagrams);
    }

    /// Writes a datagram if one is due, and returns its length.
    pub(super) fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<usize> {
        self.is_over |= now >= self.expires_at();
        if let Some((sent, is_full, arrived)) = self.pings.pop_front() {
            return Some(Packet::Pong { sent, is_full, held: now - arrived }.encode(buffer));
        }
        self.settle(now);
        let (newest, seen) = match self.pending_acks.pop_front() {
            Some((sequence, arrived)) => (Some((sequence, arrived)), sequence + 1),
            None if std::mem::take(&mut self.ack_due) => (self.newest, self.seen),
            None => return None,
        };
        let (newest, arrived) = newest.unzip();
        let arrived = arrived.unwrap_or(now);
        let settled = self.runs.get(MAX_RUNS).map_or(self.settled, |unreported| unreported.first);
        let ack = Ack { newest, arrived, held: now - arrived, seen, settled: settled.min(seen) };
        Some(encode_ack(ack, self.runs.iter().copied().take(MAX_RUNS), buffer))
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        if self.is_over {
            return None;
        }
        let answer = (self.ack_due || self.pings.len() + self.pending_acks.len() > 0)
            .then_some(self.last_received);
        [answer, self.next_loss_at(), Some(self.expires_at())].into_iter().flatten().min()
    }

    pub(super) fn into_log(self) -> ReceiverLog {
        self.log
    }

    fn expires_at(&self) -> Time {
        (self.last_received + IDLE_TIMEOUT).min(self.deadline)
    }

    fn horizon(&self) -> u32 {
        let unconfirmed = self.runs.front().map_or(self.settled, |run| run.first);
        unconfirmed.saturating_add(MAX_OUTSTANDING)
    }

    fn slot(&self, sequence: u32) -> Option<(usize, Slot)> {
        let index = self.slots.len().checked_sub(self.seen.checked_sub(sequence)? as usize)?;
        Some((index, *self.slots.get(index)?))
    }

    /// Notes that all packets before `next` have been sent.
    fn mark_sent(&mut self, next: u32, now: Time) {
        let missing = Slot::Missing { since: now, arrivals: self.arrivals };
        self.slots.extend((self.seen..next).map(|_| missing));
        self.seen = self.seen.max(next);
    }

    fn take(&mut self, sequence: u32, datagram: &Datagram<'_>) {
        self.mark_sent(sequence + 1, datagram.at);
        let Some((index, slot)) = self.slot(sequence) else { return };
        let Slot::Missing { since, arrivals } = slot else { return self.log.duplicated += 1 };
        let overtaken_by = self.arrivals - arrivals;
        let reordering = &mut self.log.reordering;
        reordering.beyond_tolerance += u64::from(sequence < self.settled);
        if overtaken_by > 0 {
            reordering.packets += 1;
            reordering.max_extent_packets = reordering.max_extent_packets.max(Some(overtaken_by));
            let late = millis(datagram.at - since);
            reordering.max_late_ms = Some(reordering.max_late_ms.map_or(late, |max| max.max(late)));
        }
        if self.newest.is_none_or(|(newest, _)| sequence > newest) {
            self.newest = Some((sequence, datagram.at));
        }
        self.slots[index] = Slot::Arrived { marked: datagram.ecn == Ecn::Marked };
        self.arrivals += 1;
        self.log.bytes += u64::from(self.packet_bytes);
        self.log.ecn |= datagram.ecn != Ecn::NotCapable;
    }

    /// When the oldest unsettled packet will be declared lost.
    fn next_loss_at(&self) -> Option<Time> {
        let (_, Slot::Missing { since, arrivals }) = self.slot(self.settled)? else { return None };
        let is_overtaken = self.arrivals - arrivals > self.tolerated_packets;
        Some(
            since
                + if is_overtaken { TOLERATED_DELAY } else { REORDER_TIMEOUT }
                + Duration::from_nanos(1),
        )
    }

    fn settle(&mut self, now: Time) {
        while let Some((_, slot)) = self.slot(self.settled) {
            match slot {
                Slot::Missing { .. } if self.next_loss_at() > Some(now) => break,
                Slot::Missing { .. } => self.mark(Mark::Missing),
                Slot::Arrived { marked: true } => self.mark(Mark::Congested),
                Slot::Arrived { marked: false } => {}
            }
            self.settled += 1;
        }
        let kept = (self.seen - self.settled + HISTORY) as usize;
        self.slots.drain(..self.slots.len().saturating_sub(kept));
    }

    fn mark(&mut self, mark: Mark) {
        self.ack_due = true;
        match self.runs.back_mut() {
            Some(run) if run.mark == mark && run.end() == self.settled && run.length < u16::MAX => {
                run.length += 1
            }
            _ => self.runs.push_back(Run { first: self.settled, length: 1, mark }),
        }
    }

    fn forget_runs(&mut self, confirmed: u32) {
        while self.runs.pop_front_if(|run| run.end() <= confirmed).is_some() {}
    }
}
