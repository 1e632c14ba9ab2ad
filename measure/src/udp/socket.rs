//! A UDP socket for load: large buffers, offloads where the kernel has them, no fragments.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Type};

use super::sys::{self, RECEIVE_BATCH, ReceiveBuffers};
use super::{
    Clock, Datagram, Ecn, Endpoint, Handling, HostEvent, Route, Time, Transmit, header_bytes,
};
use crate::Failure;
use crate::egress::{Opened, Policy};

/// Buffers about 30 ms of traffic at 1 Gbit/s. The kernel may grant less.
const BUFFER_BYTES: usize = 4 << 20;

/// Roughly what the kernel charges a socket's buffer for a message, beyond its payload.
const MESSAGE_OVERHEAD: usize = 1100;

/// A socket that one [`Endpoint`] uses.
#[derive(Debug)]
pub struct Socket {
    udp: UdpSocket,
    ipv6: bool,
    route: Option<Route>,
    /// Whether to use segmentation offload (GSO). Cleared permanently if the kernel or the
    /// interface lacks it.
    offload: bool,
    drops: u32,
    /// When it was last read. Nothing that is read now can have arrived before.
    drained: Option<Time>,
    receive_buffer: usize,
    /// For a client, what its host's policy decided about its remote address.
    egress: Option<Result<Opened, (SocketAddr, Failure)>>,
    is_answered: bool,
}

impl Socket {
    /// Opens a socket on `address`.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        Self::new(UdpSocket::bind(address)?, address.is_ipv6())
    }

    /// Opens a client's socket. If the host's policy refuses it, each send fails and asks again.
    pub(super) fn towards(remote: SocketAddr) -> io::Result<Self> {
        let (socket, egress) = match Policy::current().open(remote, Type::DGRAM) {
            Ok((socket, opened)) => (socket, Ok(opened)),
            Err(error) => {
                let refusal = error.downcast()?;
                let unused = socket2::Socket::new(Domain::for_address(remote), Type::DGRAM, None)?;
                (unused, Err((remote, refusal)))
            }
        };
        Ok(Self { egress: Some(egress), ..Self::new(socket.into(), remote.is_ipv6())? })
    }

    fn new(udp: UdpSocket, ipv6: bool) -> io::Result<Self> {
        udp.set_nonblocking(true)?;
        let options = SockRef::from(&udp);

        // Privileged processes may pass the system's limit; the others get what it allows.
        if setsockopt(&udp, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
            options.set_recv_buffer_size(BUFFER_BYTES)?;
        }
        options.set_send_buffer_size(BUFFER_BYTES)?;

        // Fragments are dropped on many paths, and would be counted at the wrong size.
        if ipv6 {
            sys::set_option(
                udp.as_fd(),
                libc::IPPROTO_IPV6,
                libc::IPV6_MTU_DISCOVER,
                libc::IPV6_PMTUDISC_DO,
            )?;
            options.set_recv_tclass_v6(true)?;
        } else {
            sys::set_option(
                udp.as_fd(),
                libc::IPPROTO_IP,
                libc::IP_MTU_DISCOVER,
                libc::IP_PMTUDISC_DO,
            )?;
            options.set_recv_tos_v4(true)?;
        }

        // Old kernels and emulators lack some of these, and a test runs without them.
        for (level, name) in [
            (libc::SOL_SOCKET, libc::SO_TIMESTAMPNS),
            (libc::SOL_SOCKET, libc::SO_RXQ_OVFL),
            (libc::SOL_UDP, libc::UDP_GRO),
        ] {
            if let Err(error) = sys::set_option(udp.as_fd(), level, name, 1) {
                log::debug!("socket option {name} is not available: {error}");
            }
        }
        // A kernel that does not know segmentation would ignore the request and send one huge
        // datagram, so ask it first.
        let offload = sys::option(udp.as_fd(), libc::SOL_UDP, libc::UDP_SEGMENT).is_ok();
        let receive_buffer = options.recv_buffer_size()?;
        Ok(Self {
            udp,
            ipv6,
            route: None,
            offload,
            drops: 0,
            drained: None,
            receive_buffer,
            egress: None,
            is_answered: false,
        })
    }

    /// The address that it is bound to.
    pub fn local_address(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }

    /// Applies the endpoint's route to the socket, if it has changed.
    pub(super) fn sync_route(&mut self, endpoint: &mut impl Endpoint) {
        let route = endpoint.route();
        let previous = self.route.replace(route);
        if previous != Some(route) {
            let moved = previous.is_none_or(|previous| previous.remote != route.remote);
            let applied = self.apply(route, moved).and_then(|()| self.local_address());
            endpoint.notice(applied.map_or_else(HostEvent::Failed, HostEvent::Bound));
        }
    }

    fn apply(&self, route: Route, moved: bool) -> io::Result<()> {
        self.check_allowed()?;
        let options = SockRef::from(&self.udp);
        if self.ipv6 {
            options.set_tclass_v6(route.traffic_class.into())?;
            options.set_unicast_hops_v6(route.hop_limit.into())?;
        } else {
            options.set_tos_v4(route.traffic_class.into())?;
            options.set_ttl_v4(route.hop_limit.into())?;
        }
        if route.handling == Handling::Punctual {
            // A kernel that refuses this has no receive offload (GRO) to turn off.
            sys::set_option(self.udp.as_fd(), libc::SOL_UDP, libc::UDP_GRO, 0).ok();
        }
        route.connected_to().filter(|_| moved).map_or(Ok(()), |remote| self.udp.connect(remote))
    }

    /// Hands the endpoint all that had arrived when it was called, and returns how full the
    /// buffer was, from 0 to about 1.
    pub(super) fn drain(
        &mut self,
        receive_buffers: &mut ReceiveBuffers,
        clock: &Clock,
        endpoint: &mut impl Endpoint,
    ) -> f64 {
        let start = clock.now();
        // A step of the system's clock would otherwise misdate whatever was waiting across it.
        let earliest = self.drained.replace(start).unwrap_or(start - Duration::from_secs(1))
            - Duration::from_millis(1);
        let mut latest = Time::default();
        let mut charged = 0;
        let mut datagrams = 0;
        let mut payload_bytes = 0;
        while latest < start {
            let mut clocks = None;
            let received = receive_buffers.receive(self.udp.as_fd(), |message| {
                let (now, wall) = *clocks.get_or_insert_with(|| clock.now_and_wall());
                let at =
                    message.arrived.map_or(now, |arrived| now - (wall - arrived)).max(earliest);
                let size = message.segment_size.unwrap_or(message.bytes.len()).max(1);
                if let Some(drops) = message.drops.filter(|drops| *drops != self.drops) {
                    // The kernel counts dropped messages, each probably coalesced from as many
                    // datagrams as this one.
                    let joined = message.bytes.len().div_ceil(size).max(1) as u32;
                    endpoint.notice(HostEvent::Dropped(
                        drops.wrapping_sub(self.drops).saturating_mul(joined),
                    ));
                    let lost = drops.wrapping_sub(std::mem::replace(&mut self.drops, drops));
                    datagrams += lost as usize * joined as usize;
                    payload_bytes += lost as usize * message.bytes.len();
                }
                let ecn = Ecn::of(message.traffic_class);
                if let Some(from) = message.from {
                    for payload in message.bytes.chunks(size) {
                        endpoint.receive(&Datagram { at, from, ecn, payload });
                    }
                }
                latest = at;
                charged += message.bytes.len() + MESSAGE_OVERHEAD;
                datagrams += message.bytes.len().div_ceil(size);
                payload_bytes += message.bytes.len();
            });
            match received {
                Ok(RECEIVE_BATCH) => {}
                Ok(_) => break,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    endpoint.notice(self.event_for(error, 0));
                    break;
                }
            }
        }
        if let Some(Ok(opened)) = &self.egress
            && datagrams > 0
            && !std::mem::replace(&mut self.is_answered, true)
        {
            opened.answered();
        }
        self.count(0, datagrams, payload_bytes);
        charged as f64 / self.receive_buffer as f64
    }

    /// Sends, or returns the event that prevented it.
    pub(super) fn send(&mut self, transmit: Transmit, buffer: &[u8]) -> Result<(), HostEvent> {
        let bytes = &buffer[..transmit.size * transmit.count];
        let mut sent = self.send_some(transmit, bytes);
        if sent.as_ref().is_err_and(has_no_way_out) && self.reopen() {
            sent = self.send_some(transmit, bytes);
        }
        match sent.inspect(|sent| self.count(1, *sent, sent * transmit.size)) {
            Ok(sent) if sent == transmit.count => Ok(()),
            Ok(sent) => Err(HostEvent::Blocked(transmit.count - sent)),
            Err(error) => Err(self.event_for(error, transmit.count)),
        }
    }

    fn count(&self, side: usize, datagrams: usize, payload_bytes: usize) {
        if let Some(Ok(Opened { meter: Some(meter), remote, .. })) = &self.egress {
            meter.count(side, datagrams, payload_bytes, header_bytes(*remote));
        }
    }

    fn check_allowed(&self) -> io::Result<()> {
        match &self.egress {
            Some(Err((_, refusal))) => Err(io::Error::other(refusal.clone())),
            _ => Ok(()),
        }
    }

    /// Replaces the socket of a client that outlasts outages. It may be bound to an interface or an
    /// address that is gone, as after PPPoE reconnects, and only root may bind it again.
    fn reopen(&mut self) -> bool {
        let Some(route) = self.route.filter(|route| route.handling == Handling::Roaming) else {
            return false;
        };
        let remote = match &self.egress {
            Some(Ok(Opened { remote, .. }) | Err((remote, _))) => *remote,
            None => return false,
        };
        let Ok(socket) = Self::towards(remote) else { return false };
        *self = Self { route: Some(route), ..socket };
        self.apply(route, true).ok();
        true
    }

    fn send_some(&mut self, transmit: Transmit, bytes: &[u8]) -> io::Result<usize> {
        self.check_allowed()?;
        if self.route.and_then(Route::connected_to) != Some(transmit.to) {
            return self.udp.send_to(&bytes[..transmit.size], transmit.to).map(|_| 1);
        }
        if transmit.count == 1 {
            return self.udp.send(bytes).map(|_| 1);
        }
        if self.offload {
            match sys::send_offloaded(self.udp.as_fd(), bytes, transmit.size as u16) {
                Err(error) if matches!(error.raw_os_error(), Some(libc::EIO | libc::EINVAL)) => {}
                result => return result.map(|()| transmit.count),
            }
        }
        // Some kernels refuse an oversized batch with the same error, so offload is disabled only
        // after the same datagrams have been sent without it.
        let sent = sys::send_each(self.udp.as_fd(), bytes, transmit.size)?;
        self.offload = false;
        Ok(sent)
    }

    fn event_for(&self, error: io::Error, unsent: usize) -> HostEvent {
        let (level, name) = if self.ipv6 {
            (libc::IPPROTO_IPV6, libc::IPV6_MTU)
        } else {
            (libc::IPPROTO_IP, libc::IP_MTU)
        };
        match error.raw_os_error() {
            Some(libc::EAGAIN | libc::ENOBUFS) => HostEvent::Blocked(unsent),
            Some(libc::EMSGSIZE) => match sys::option(self.udp.as_fd(), level, name) {
                Ok(mtu) => {
                    HostEvent::TooBig { mtu: u16::try_from(mtu).unwrap_or(u16::MAX), unsent }
                }
                Err(_) => HostEvent::Failed(error),
            },
            _ => HostEvent::Failed(error),
        }
    }
}

fn has_no_way_out(error: &io::Error) -> bool {
    use libc::{EADDRNOTAVAIL, EINVAL, ENETDOWN, ENETUNREACH, ENODEV, ENXIO};
    matches!(
        error.raw_os_error(),
        None | Some(EADDRNOTAVAIL | EINVAL | ENETDOWN | ENETUNREACH | ENODEV | ENXIO)
    )
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.udp.as_fd()
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn a_batch_arrives_as_separate_datagrams_with_and_without_offload() {
        for offload in [true, false] {
            let receiver = UdpSocket::bind("127.0.0.1:0").unwrap();
            receiver.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
            let to = receiver.local_addr().unwrap();
            let mut socket = Socket::bind("127.0.0.1:0".parse().unwrap()).unwrap();
            let route = Route {
                remote: Some(to),
                traffic_class: 0,
                hop_limit: 64,
                handling: Handling::Prompt,
            };
            socket.apply(route, true).unwrap();
            socket.route = Some(route);
            socket.offload &= offload;

            let batch: Vec<u8> = (0..5).flat_map(|number| [number; 100]).collect();
            socket.send(Transmit { to, size: 100, count: 5 }, &batch).unwrap();
            for number in 0..5 {
                let mut buffer = [0; 1000];
                let size = receiver.recv(&mut buffer).unwrap();
                assert_eq!(buffer[..size], [number; 100]);
            }
        }
    }
}
