//! The receiving end: it settles each packet's fate in order, and reports it.

use std::collections::VecDeque;
use std::time::Duration;

use super::Stream;
use super::log::ReceiverLog;
use super::wire::{Ack, MOST_RUNS, Mark, Packet, Run, encode_ack};
use crate::udp::{Datagram, Ecn, Time, millis};

/// Reordering by this much, or by a quarter of the window, is no impairment (section 7.3).
const TOLERATED_DELAY: Duration = Duration::from_millis(1);

/// However few packets have overtaken it, one is not waited for longer than this.
const LONGEST_WAIT: Duration = Duration::from_millis(250);

/// Settled packets that are remembered, to recognise a straggler or a duplicate.
const HISTORY: u32 = 8192;

/// A sender is never this far ahead of what it has heard.
pub(super) const MOST_UNSETTLED: u32 = 1 << 17;

const MOST_PASSED_OVER: usize = 16;

const SILENCE_LIMIT: Duration = Duration::from_secs(6);

/// The time that a sender may take beyond the stream's, to survey the path and to drain it.
const OVERTIME: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy)]
enum Slot {
    Arrived {
        marked: bool,
    },
    /// Known to be missing since then, when so many packets had arrived.
    Missing {
        since: Time,
        arrivals: u32,
    },
}

#[derive(Debug)]
pub(super) struct Receiver {
    packet_bytes: u16,
    tolerated_packets: u32,
    /// Up to `seen`.
    slots: VecDeque<Slot>,
    seen: u32,
    settled: u32,
    arrivals: u32,
    newest: Option<(u32, Time)>,
    /// Marks that the sender has not heard of.
    runs: VecDeque<Run>,
    /// Packets that asked to be acknowledged, and that others have followed since.
    passed_over: VecDeque<(u32, Time)>,
    owes_ack: bool,
    /// Pings to answer, with when they arrived.
    pings: VecDeque<(Time, bool, Time)>,
    heard: Time,
    deadline: Time,
    is_over: bool,
    log: ReceiverLog,
}

impl Receiver {
    pub(super) fn new(now: Time, stream: &Stream) -> Self {
        let mut log = ReceiverLog::default();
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
            passed_over: VecDeque::with_capacity(MOST_PASSED_OVER),
            owes_ack: false,
            pings: VecDeque::new(),
            heard: now,
            deadline: now + stream.longest + OVERTIME,
            is_over: false,
            log,
        }
    }

    pub(super) fn receive(&mut self, packet: Packet, datagram: &Datagram<'_>) {
        self.heard = datagram.at;
        self.settle(datagram.at);
        match packet {
            Packet::Ping { sent, is_full } if self.pings.len() < 4 => {
                self.pings.push_back((sent, is_full, datagram.at));
            }
            Packet::Data { sequence, heard, wants_ack } if sequence < self.horizon() => {
                self.forget_runs(heard);
                // Packets that are read together still each show when they arrived.
                if self.owes_ack
                    && sequence >= self.seen
                    && self.passed_over.len() < MOST_PASSED_OVER
                {
                    self.passed_over.extend(self.newest);
                    self.owes_ack = false;
                }
                self.owes_ack |= wants_ack;
                self.take(sequence, datagram);
            }
            Packet::Poll { next, heard } if next <= self.horizon() => {
                self.forget_runs(heard);
                self.owes_ack = true;
                self.reveal(next, datagram.at);
            }
            Packet::Stop => self.is_over = true,
            _ => {}
        }
        self.settle(datagram.at);
    }

    pub(super) fn note_dropped(&mut self, datagrams: u32) {
        self.log.dropped_by_host += u64::from(datagrams);
    }

    /// Writes a datagram if one is due, and returns its length.
    pub(super) fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<usize> {
        self.is_over |= now >= self.gives_up_at();
        if let Some((sent, is_full, arrived)) = self.pings.pop_front() {
            return Some(Packet::Pong { sent, is_full, held: now - arrived }.encode(buffer));
        }
        self.settle(now);
        let (newest, seen) = match self.passed_over.pop_front() {
            Some((sequence, arrived)) => (Some((sequence, arrived)), sequence + 1),
            None if std::mem::take(&mut self.owes_ack) => (self.newest, self.seen),
            None => return None,
        };
        let (newest, arrived) = newest.unzip();
        let arrived = arrived.unwrap_or(now);
        let settled = self.runs.get(MOST_RUNS).map_or(self.settled, |untold| untold.first);
        let ack = Ack { newest, arrived, held: now - arrived, seen, settled: settled.min(seen) };
        Some(encode_ack(ack, self.runs.iter().copied().take(MOST_RUNS), buffer))
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        if self.is_over {
            return None;
        }
        let answer =
            (self.owes_ack || self.pings.len() + self.passed_over.len() > 0).then_some(self.heard);
        [answer, self.next_loss_at(), Some(self.gives_up_at())].into_iter().flatten().min()
    }

    pub(super) fn into_log(self) -> ReceiverLog {
        self.log
    }

    fn gives_up_at(&self) -> Time {
        (self.heard + SILENCE_LIMIT).min(self.deadline)
    }

    fn horizon(&self) -> u32 {
        let unheard = self.runs.front().map_or(self.settled, |run| run.first);
        unheard.saturating_add(MOST_UNSETTLED)
    }

    fn slot(&self, sequence: u32) -> Option<(usize, Slot)> {
        let index = self.slots.len().checked_sub(self.seen.checked_sub(sequence)? as usize)?;
        Some((index, *self.slots.get(index)?))
    }

    /// Notes that all packets before `next` have been sent.
    fn reveal(&mut self, next: u32, now: Time) {
        let missing = Slot::Missing { since: now, arrivals: self.arrivals };
        self.slots.extend((self.seen..next).map(|_| missing));
        self.seen = self.seen.max(next);
    }

    fn take(&mut self, sequence: u32, datagram: &Datagram<'_>) {
        self.reveal(sequence + 1, datagram.at);
        let Some((index, slot)) = self.slot(sequence) else { return };
        let Slot::Missing { since, arrivals } = slot else { return self.log.duplicated += 1 };
        let overtaken_by = self.arrivals - arrivals;
        let reordering = &mut self.log.reordering;
        reordering.beyond_tolerance += u64::from(sequence < self.settled);
        if overtaken_by > 0 {
            reordering.packets += 1;
            reordering.max_extent_packets = reordering.max_extent_packets.max(Some(overtaken_by));
            let late = millis(datagram.at - since);
            reordering.max_late_ms =
                Some(reordering.max_late_ms.map_or(late, |most| most.max(late)));
        }
        if self.newest.is_none_or(|(newest, _)| sequence > newest) {
            self.newest = Some((sequence, datagram.at));
        }
        self.slots[index] = Slot::Arrived { marked: datagram.ecn == Ecn::Marked };
        self.arrivals += 1;
        self.log.bytes += u64::from(self.packet_bytes);
        self.log.ecn |= datagram.ecn != Ecn::NotCapable;
    }

    /// When the packet that holds up the settling is given up.
    fn next_loss_at(&self) -> Option<Time> {
        let (_, Slot::Missing { since, arrivals }) = self.slot(self.settled)? else { return None };
        let is_overtaken = self.arrivals - arrivals > self.tolerated_packets;
        Some(
            since
                + if is_overtaken { TOLERATED_DELAY } else { LONGEST_WAIT }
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
        self.owes_ack = true;
        match self.runs.back_mut() {
            Some(run) if run.mark == mark && run.end() == self.settled && run.length < u16::MAX => {
                run.length += 1
            }
            _ => self.runs.push_back(Run { first: self.settled, length: 1, mark }),
        }
    }

    fn forget_runs(&mut self, heard: u32) {
        while self.runs.pop_front_if(|run| run.end() <= heard).is_some() {}
    }
}
