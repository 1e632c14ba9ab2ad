//! The loop that runs endpoints on sockets. It sleeps in `ppoll`, whose timer, unlike an async
//! runtime's, is fine enough to pace packets by.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use super::sys::{self, ReceiveBuffers};
use super::{Clock, Endpoint, Handling, HostEvent, MAX_BATCH_BYTES, Socket, Time};

/// The kernel stamps each arrival, so load can wait this long to be read with no loss of
/// accuracy, and a receiver wakes a hundred times a second whatever the rate.
const MAX_READ_DELAY: Duration = Duration::from_millis(10);
const MIN_READ_DELAY: Duration = Duration::from_micros(50);

/// The share of a socket's buffer that may fill between reads. The remainder is a margin for late
/// wake-ups.
const TARGET_BUFFER_FILL: f64 = 1.0 / 16.0;

/// How often an endpoint whose interface is full still gets to act on its timers.
const BLOCKED_TIMEOUT: Duration = Duration::from_millis(5);

/// Batches that one endpoint may send before the others, and its own feedback, get a turn.
const BATCHES_PER_TURN: usize = 4;

struct Channel {
    socket: Socket,
    /// Arrivals do not wake the loop before this.
    next_read_at: Time,
    read_delay: Duration,
    /// The interface was full; wait for room, or until this.
    blocked_until: Option<Time>,
}

/// Sockets, each serving the endpoint at the same index of the slice given to [`turn`](Self::turn).
pub(super) struct Reactor {
    clock: Clock,
    channels: Vec<Channel>,
    poll_fds: Vec<libc::pollfd>,
    receive_buffers: ReceiveBuffers,
    send_buffer: Vec<u8>,
}

impl Reactor {
    pub(super) fn new(clock: Clock) -> Self {
        Self {
            clock,
            channels: Vec::new(),
            poll_fds: Vec::new(),
            receive_buffers: ReceiveBuffers::new(),
            send_buffer: vec![0; MAX_BATCH_BYTES],
        }
    }

    pub(super) fn push(&mut self, socket: Socket) {
        self.channels.push(Channel {
            socket,
            next_read_at: Time::default(),
            read_delay: MIN_READ_DELAY,
            blocked_until: None,
        });
    }

    pub(super) fn swap_remove(&mut self, index: usize) {
        self.channels.swap_remove(index);
    }

    /// Waits until there is something to do, and does it. Returns whether `wakeup` is readable.
    pub(super) fn turn(
        &mut self,
        endpoints: &mut [impl Endpoint],
        wakeup: Option<BorrowedFd<'_>>,
    ) -> io::Result<bool> {
        self.wait(endpoints, wakeup)?;
        // Flows that always sent in one order would always meet a full queue in that order, and
        // the last could be starved.
        let count = self.channels.len();
        let first = fastrand::usize(..count.max(1));
        for index in (first..count).chain(0..first) {
            let channel = &mut self.channels[index];
            let endpoint = &mut endpoints[index];
            let poll_fds = self.poll_fds[index];
            let Some(wake_at) = channel.wake_at(endpoint) else { continue };
            let now = self.clock.now();
            let read_is_due = poll_fds.events & libc::POLLIN == 0 && channel.next_read_at <= now;
            let readable = poll_fds.revents & !libc::POLLOUT != 0;
            if !(read_is_due || poll_fds.revents != 0 || wake_at <= now) {
                continue;
            }
            // A receiver's timers must not run ahead of datagrams that are still unread.
            let coalesced = endpoint.route().handling == Handling::Coalesced;
            if readable || coalesced {
                let fill = channel.socket.drain(&mut self.receive_buffers, &self.clock, endpoint);
                if coalesced {
                    channel.adapt_read_delay(now, fill);
                }
            }
            channel.send(&self.clock, now, endpoint, &mut self.send_buffer);
        }
        Ok(self.poll_fds.get(self.channels.len()).is_some_and(|wakeup| wakeup.revents != 0))
    }

    fn wait(
        &mut self,
        endpoints: &[impl Endpoint],
        wakeup: Option<BorrowedFd<'_>>,
    ) -> io::Result<()> {
        let now = self.clock.now();
        let mut deadline = None;
        self.poll_fds.clear();
        for (channel, endpoint) in self.channels.iter().zip(endpoints) {
            let wake_at = channel.wake_at(endpoint);
            let deferred = Some(channel.next_read_at).filter(|until| *until > now);
            deadline = [deadline, wake_at, wake_at.and(deferred)].into_iter().flatten().min();
            let read = if deferred.is_none() { libc::POLLIN } else { 0 };
            let write = if channel.blocked_until.is_some() { libc::POLLOUT } else { 0 };
            let fd = wake_at.map_or(-1, |_| channel.socket.as_fd().as_raw_fd());
            self.poll_fds.push(libc::pollfd { fd, events: read | write, revents: 0 });
        }
        self.poll_fds.extend(wakeup.map(|wakeup| libc::pollfd {
            fd: wakeup.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        }));
        sys::poll(&mut self.poll_fds, deadline.map(|deadline| deadline - now))
    }
}

impl Channel {
    fn wake_at(&self, endpoint: &impl Endpoint) -> Option<Time> {
        Some(endpoint.wake_at()?.max(self.blocked_until.unwrap_or_default()))
    }

    /// Lengthens the delay between reads gradually, and shortens it at once when the buffer fills
    /// faster. If nothing was read there is no delay, so an idle socket causes no wake-ups.
    fn adapt_read_delay(&mut self, now: Time, fill: f64) {
        if fill > 0.0 {
            self.read_delay = self
                .read_delay
                .mul_f64((TARGET_BUFFER_FILL / fill).min(1.5))
                .clamp(MIN_READ_DELAY, MAX_READ_DELAY);
            self.next_read_at = now + self.read_delay;
        }
    }

    fn send(
        &mut self,
        clock: &Clock,
        mut now: Time,
        endpoint: &mut impl Endpoint,
        send_buffer: &mut [u8],
    ) {
        self.blocked_until = None;
        let punctual = endpoint.route().handling == Handling::Punctual;
        if punctual {
            now = clock.now();
        }
        for _ in 0..BATCHES_PER_TURN {
            let transmit = endpoint.transmit(now, send_buffer);
            self.socket.sync_route(endpoint);
            let Some(transmit) = transmit else { return };
            if let Err(event) = self.socket.send(transmit, send_buffer) {
                if matches!(event, HostEvent::Blocked(_)) {
                    self.blocked_until = Some(now + BLOCKED_TIMEOUT);
                }
                return endpoint.notice(event);
            }
            if punctual {
                now = clock.now();
                endpoint.notice(HostEvent::Sent(now));
            }
        }
    }
}
