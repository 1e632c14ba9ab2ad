//! A client's flow after Activation: sends or receives the load, and then stops the test.

use std::net::SocketAddr;
use std::time::Duration;

use super::Offer;
use super::flow_log::FlowLog;
use super::handshake::Handshake;
use crate::capacity::IDLE_TIMEOUT;
use crate::capacity::receiver::Receiver;
use crate::capacity::sender::Sender;
use crate::capacity::sequence::Order;
use crate::capacity::wire::{Activation, Codec, Flags, Load, Status};
use crate::udp::{Datagram, HostEvent, Time, Transmit, header_bytes};

/// The stop is repeated at this interval until nothing has arrived for [`DRAIN_IDLE_TIME`]. The
/// line's queue is then empty, so later traffic is not this test's.
const STOP_INTERVAL: Duration = Duration::from_millis(40);
const DRAIN_IDLE_TIME: Duration = Duration::from_millis(150);

/// The client gives up on a server that runs this long past the test's duration.
const GRACE_PERIOD: Duration = Duration::from_secs(5);

/// The largest packet to send to a third-party server, unless the task asks for a larger one.
const ETHERNET_MTU: u16 = 1500;

#[derive(Debug)]
pub(super) struct Run {
    pub(super) log: FlowLog,
    remote: SocketAddr,
    codec: Codec,
    role: Role,
    last_received: Time,
    deadline: Time,
    /// The server's flags in its latest PDU.
    server_flags: Flags,
    /// When load was last sent.
    latest_batch: Option<Time>,
    /// When the stop is next to be sent, once the test is over.
    stopping: Option<Time>,
    over: bool,
}

#[derive(Debug)]
enum Role {
    Sending(Box<Sender>),
    Receiving { receiver: Option<Box<Receiver>>, mean_packet_bytes: f64, latest: Box<Status> },
}

impl Run {
    pub(super) fn new(
        now: Time,
        handshake: &Handshake,
        settings: Activation,
        offer: &Offer,
        seed: u64,
    ) -> Self {
        let remote = handshake.remote();
        let role = if settings.upstream {
            let third_party = offer.task.packet_size.unwrap_or(ETHERNET_MTU);
            let max_packet_bytes =
                settings.extension.map_or(third_party, |extension| extension.packet_bytes);
            Role::Sending(Box::new(Sender::new(
                now,
                remote,
                &settings,
                handshake.codec().dialect,
                settings.rate,
                max_packet_bytes,
                seed,
            )))
        } else {
            Role::Receiving { receiver: None, mean_packet_bytes: 0.0, latest: Box::default() }
        };
        let log = FlowLog::new(settings, header_bytes(remote), offer.sub_intervals());
        Self {
            deadline: now + log.preamble() + offer.task.longest() + GRACE_PERIOD,
            log,
            remote,
            codec: handshake.codec().clone(),
            role,
            last_received: now,
            server_flags: Flags::default(),
            latest_batch: None,
            stopping: None,
            over: false,
        }
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.is_some()
    }

    pub(super) fn is_over(&self) -> bool {
        self.over
    }

    pub(super) fn has_timed_out(&self, now: Time) -> bool {
        !self.is_stopping() && now >= self.expires_at()
    }

    fn expires_at(&self) -> Time {
        self.deadline.min(self.last_received + IDLE_TIMEOUT)
    }

    pub(super) fn notice(&mut self, event: &HostEvent) {
        match (&mut self.role, event) {
            (Role::Sending(sender), event) => sender.notice(event),
            (Role::Receiving { receiver: Some(receiver), .. }, HostEvent::Dropped(count)) => {
                receiver.note_dropped(*count)
            }
            _ => {}
        }
    }

    pub(super) fn stop(&mut self, now: Time) {
        if self.stopping.is_none() {
            self.stopping = Some(now);
            self.deadline = now + IDLE_TIMEOUT;
        }
    }

    pub(super) fn receive(&mut self, datagram: &Datagram<'_>) {
        let log = &mut self.log;
        match &mut self.role {
            Role::Sending(sender) => {
                let Some(status) = self.codec.read_status(datagram.at, datagram.payload) else {
                    return;
                };
                if sender.receive_status(datagram.at, &status) && self.stopping.is_none() {
                    sender.set_rate(datagram.at, status.rate);
                    log.note_status(
                        datagram.at,
                        &status,
                        [
                            sender.is_host_limited(datagram.at),
                            status.flags.host_limited,
                            status.flags.capped,
                        ],
                    );
                }
                self.server_flags = status.flags;
            }
            Role::Receiving { receiver, mean_packet_bytes, .. } => {
                let Some(load) = Load::decode(datagram.payload) else { return };
                let packet_bytes = (datagram.payload.len() as u16).saturating_add(log.header_bytes);
                let receiver = receiver.get_or_insert_with(|| {
                    *mean_packet_bytes = packet_bytes.into();
                    Box::new(Receiver::new(&log.settings, datagram.at, &load))
                });
                // Sequence numbers and send times give the sender's packet rate, but not the sizes
                // of lost packets. Those are assumed to have the mean size of recent arrivals.
                *mean_packet_bytes += (f64::from(packet_bytes) - *mean_packet_bytes) / 16.0;
                if let Order::After { missing } = receiver.take(datagram, &load) {
                    log.note_sent(
                        load.sent,
                        u64::from(packet_bytes)
                            + (f64::from(missing) * *mean_packet_bytes).round() as u64,
                    );
                }
                log.largest_packet = log.largest_packet.max(packet_bytes);
                // Until a Status has been echoed, the flag only reflects a slow handshake.
                let running = load.echo != Time::default() && self.stopping.is_none();
                log.was_interrupted |= load.flags.receive_stopped && running;
                self.server_flags = load.flags;
            }
        }
        self.last_received = datagram.at;
        if self.server_flags.stop {
            self.stop(datagram.at);
        }
    }

    pub(super) fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        if let Some(due) = self.stopping {
            return (now >= due).then(|| self.transmit_stop(now, buffer));
        }
        let log = &mut self.log;
        match &mut self.role {
            Role::Sending(sender) => {
                // Only now is it known how much of the previous batch the host really sent.
                log.note_sent(
                    self.latest_batch.unwrap_or(now),
                    sender.sent_bytes().saturating_sub(log.sent_bytes),
                );
                log.was_blocked = sender.was_blocked();
                log.was_interrupted |= sender.has_lost_feedback();
                let transmit = sender.transmit(now, Flags::default(), buffer)?;
                self.latest_batch = Some(now);
                log.largest_packet =
                    log.largest_packet.max(transmit.size as u16 + log.header_bytes);
                Some(transmit)
            }
            Role::Receiving { receiver, latest, .. } => {
                let status = receiver.as_mut()?.next_status(now)?;
                log.note_status(
                    now,
                    &status,
                    [
                        status.flags.host_limited,
                        self.server_flags.host_limited,
                        self.server_flags.capped,
                    ],
                );
                **latest = Status {
                    flags: Flags { host_limited: false, ..status.flags },
                    sent: now,
                    ..status
                };
                let size = self.codec.write_status(latest, buffer);
                Some(Transmit { to: self.remote, size, count: 1 })
            }
        }
    }

    fn transmit_stop(&mut self, now: Time, buffer: &mut [u8]) -> Transmit {
        self.stopping = Some(now + STOP_INTERVAL);
        self.over = now >= self.deadline || now - self.last_received >= DRAIN_IDLE_TIME;
        match &mut self.role {
            Role::Sending(sender) => sender.transmit_stop(now, buffer),
            Role::Receiving { latest, .. } => {
                latest.flags.stop = true;
                latest.sequence += 1;
                latest.sent = now;
                let size = self.codec.write_status(latest, buffer);
                Transmit { to: self.remote, size, count: 1 }
            }
        }
    }

    pub(super) fn wake_at(&self) -> Time {
        let working = match &self.role {
            Role::Sending(sender) => sender.wake_at(),
            Role::Receiving { receiver, .. } => {
                receiver.as_ref().map(|receiver| receiver.wake_at())
            }
        };
        let expires = self.expires_at();
        self.stopping.unwrap_or(working.map_or(expires, |working| working.min(expires)))
    }
}
