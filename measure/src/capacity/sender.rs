//! The end that sends Load: it paces datagrams at the rate that it is given.

use std::net::SocketAddr;

use super::IDLE_WARNING;
use super::backoff::Backoff;
use super::wire::{Activation, Dialect, Flags, Load, MIN_PACKET_BYTES, RateBlock, Row, Status};
use crate::udp::{
    HostEvent, Lane, MAX_BATCH_BYTES, Pacer, SEND_BATCH, Time, Transmit, header_bytes,
};

#[derive(Debug)]
pub(super) struct Sender {
    to: SocketAddr,
    dialect: Dialect,
    pacer: Pacer,
    rate: RateBlock,
    /// The bit rate of `rate`.
    bps: f64,
    backoff: Option<Backoff>,
    /// The share of `rate` that the backoff allows.
    share: f64,
    /// The largest IP packet that the path is known to carry.
    max_packet_bytes: u16,
    random_payload: bool,
    random: fastrand::Rng,
    next_sequence: u32,
    latest_status: Status,
    /// When that Status arrived, or the test began.
    last_received: Time,
    statuses_missed: u16,
    /// No Status has arrived for a second, so it sends at the minimum rate (RFC 9097 section 8.1).
    feedback_lost: bool,
    latest_packet_bytes: u16,
    sent_bytes: u64,
    was_blocked: bool,
}

impl Sender {
    pub(super) fn new(
        now: Time,
        to: SocketAddr,
        settings: &Activation,
        dialect: Dialect,
        rate: RateBlock,
        max_packet_bytes: u16,
        seed: u64,
    ) -> Self {
        let lanes = rate.lanes(max_packet_bytes);
        Self {
            to,
            dialect,
            pacer: Pacer::new(now, lanes),
            rate,
            bps: bit_rate(lanes),
            backoff: Backoff::new(settings),
            share: 1.0,
            max_packet_bytes,
            random_payload: settings.random_payload,
            random: fastrand::Rng::with_seed(seed),
            next_sequence: 1,
            latest_status: Status::default(),
            last_received: now,
            statuses_missed: 0,
            feedback_lost: false,
            latest_packet_bytes: 0,
            sent_bytes: 0,
            was_blocked: false,
        }
    }

    /// Notes a Status to echo. Returns false for one that is older than the latest.
    pub(super) fn receive_status(&mut self, at: Time, status: &Status) -> bool {
        let Some(missed) = status
            .sequence
            .checked_sub(self.latest_status.sequence)
            .and_then(|ahead| ahead.checked_sub(1))
        else {
            return false;
        };
        self.statuses_missed = u16::try_from(missed).unwrap_or(u16::MAX);
        self.latest_status = *status;
        self.last_received = at;
        self.feedback_lost = false;
        true
    }

    /// Sends at this rate from now on, which also undoes any backoff.
    pub(super) fn set_rate(&mut self, now: Time, rate: RateBlock) {
        let lanes = rate.lanes(self.max_packet_bytes);
        let bps = bit_rate(lanes);
        if let Some(backoff) = self.backoff.as_mut().filter(|_| bps < self.bps) {
            backoff.note_congestion();
        }
        self.rate = rate;
        self.bps = bps;
        self.share = 1.0;
        self.pacer.set_lanes(now, lanes);
    }

    /// The first Status takes a round trip to come, so the backoff waits for it.
    fn back_off(&mut self, now: Time) {
        let applies = self.latest_status.sequence > 0 && !self.feedback_lost;
        let Some(backoff) = self.backoff.as_ref().filter(|_| applies) else { return };
        let share = backoff.share(now - self.last_received, self.bps);
        if share < self.share {
            self.share = share;
            let lanes = self.rate.lanes(self.max_packet_bytes);
            let slowed = lanes.map(|lane| Lane { per_second: lane.per_second * share, ..lane });
            self.pacer.set_lanes(now, slowed);
        }
    }

    /// Writes the datagrams that are due, with `flags` and the sender's own `receive_stopped`.
    pub(super) fn transmit(
        &mut self,
        now: Time,
        flags: Flags,
        buffer: &mut [u8],
    ) -> Option<Transmit> {
        if !self.feedback_lost && now - self.last_received >= IDLE_WARNING {
            self.feedback_lost = true;
            self.set_rate(now, RateBlock::for_row(Row::LOWEST, self.max_packet_bytes));
        }
        self.back_off(now);
        let fitting = |lane: Lane| {
            if lane.random_size {
                1
            } else {
                SEND_BATCH.min(MAX_BATCH_BYTES / usize::from(lane.packet_bytes))
            }
        };
        let (lane, count) = self.pacer.take(now, fitting)?;
        let packet_bytes = if lane.random_size {
            self.random.u16(MIN_PACKET_BYTES..=lane.packet_bytes)
        } else {
            lane.packet_bytes
        };
        Some(self.write(
            now,
            Flags { receive_stopped: self.feedback_lost, ..flags },
            packet_bytes,
            count,
            buffer,
        ))
    }

    /// Writes one small datagram that says that the test is over.
    pub(super) fn transmit_stop(&mut self, now: Time, buffer: &mut [u8]) -> Transmit {
        self.write(now, Flags { stop: true, ..Flags::default() }, MIN_PACKET_BYTES, 1, buffer)
    }

    fn write(
        &mut self,
        now: Time,
        flags: Flags,
        packet_bytes: u16,
        count: usize,
        buffer: &mut [u8],
    ) -> Transmit {
        let payload_bytes = packet_bytes - header_bytes(self.to);
        let size = usize::from(payload_bytes);
        let batch = &mut buffer[..size * count];
        if self.random_payload {
            self.random.fill(batch)
        } else {
            batch.fill(0)
        }

        let mut load = Load {
            flags,
            sequence: self.next_sequence,
            payload_bytes,
            statuses_missed: self.statuses_missed,
            echo: self.latest_status.sent,
            sent: now,
            held_ms: u16::try_from(((now - self.last_received).as_micros() + 500) / 1000)
                .unwrap_or(u16::MAX),
        };
        for datagram in batch.chunks_mut(size) {
            datagram[..Load::HEADER_BYTES].copy_from_slice(&load.encode(self.dialect));
            load.sequence = load.sequence.wrapping_add(1);
        }
        self.next_sequence = load.sequence;
        self.latest_packet_bytes = packet_bytes;
        self.sent_bytes += u64::from(packet_bytes) * count as u64;
        Transmit { to: self.to, size, count }
    }

    /// Rolls back the datagrams that the host did not send, so that they do not count as packet
    /// loss.
    pub(super) fn notice(&mut self, event: &HostEvent) {
        let unsent = match *event {
            HostEvent::Blocked(unsent) => {
                self.was_blocked = true;
                self.pacer.put_back(unsent);
                unsent
            }
            HostEvent::TooBig { mtu, unsent } => {
                self.max_packet_bytes = self.max_packet_bytes.min(mtu).max(MIN_PACKET_BYTES);
                self.set_rate(self.last_received, self.rate);
                unsent
            }
            _ => return,
        };
        self.next_sequence = self.next_sequence.wrapping_sub(unsent as u32);
        self.sent_bytes =
            self.sent_bytes.saturating_sub(u64::from(self.latest_packet_bytes) * unsent as u64);
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        self.pacer.wake_at()
    }

    pub(super) fn is_host_limited(&self, now: Time) -> bool {
        self.pacer.is_host_limited(now)
    }

    pub(super) fn has_lost_feedback(&self) -> bool {
        self.feedback_lost
    }

    /// Whether the local interface ever applied backpressure, which shows that it was saturated.
    pub(super) fn was_blocked(&self) -> bool {
        self.was_blocked
    }

    /// IP-layer bytes.
    pub(super) fn sent_bytes(&self) -> u64 {
        self.sent_bytes
    }
}

/// Packets of random size are only those of the lowest row, and count as nothing.
fn bit_rate(lanes: [Lane; 3]) -> f64 {
    let sized = lanes.iter().filter(|lane| !lane.random_size);
    sized.map(|lane| lane.per_second * f64::from(lane.packet_bytes) * 8.0).sum()
}
