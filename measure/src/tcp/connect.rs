//! Opening a transfer's connections. Segment size and window scale are agreed in the handshake,
//! so the options are set before it.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::Transfer;
use super::options::{set_congestion, size_buffer};
use super::report::Setup;
use crate::egress::{Metering, Policy};
use crate::udp::sys;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);

/// How long an unauthenticated connection to the test port can delay the client.
const TOKEN_TIMEOUT: Duration = Duration::from_secs(2);

/// One end of a transfer, connected and ready to run.
#[derive(Debug)]
pub struct End<'a> {
    pub(super) transfer: &'a Transfer,
    pub(super) sends: bool,
    pub(super) setup: Setup,
    pub(super) streams: Vec<TcpStream>,
    pub(super) meterings: Vec<Option<Metering>>,
}

/// The peer's test port for a transfer.
#[derive(Debug)]
pub struct Port<'a> {
    listener: Socket,
    end: End<'a>,
}

impl Transfer {
    /// The client's end, once the peer has all its connections.
    pub(crate) fn connect(&self, address: SocketAddr, token: u64) -> io::Result<End<'_>> {
        let sends = self.is_upstream();
        let policy = Policy::current();
        let open = || -> io::Result<_> {
            let (socket, setup) = self.socket(address, sends)?;
            let opened = policy.adopt(&socket, address)?;
            socket.connect_timeout(&address.into(), CONNECT_TIMEOUT)?;
            let metering = opened.connected(&socket)?;
            let mut stream = TcpStream::from(socket);
            stream.write_all(&token.to_be_bytes())?;
            stream.set_read_timeout(Some(CONNECT_TIMEOUT))?;
            stream.read_exact(&mut [0])?;
            Ok((stream, setup, metering))
        };
        // Threads, so that many connections take no more round trips than one.
        let (streams, mut setups, meterings): (Vec<_>, Vec<_>, _) = std::thread::scope(|scope| {
            let opening: Vec<_> = (0..self.connections).map(|_| scope.spawn(open)).collect();
            opening
                .into_iter()
                .map(|thread| thread.join().expect("connecting does not panic"))
                .collect::<io::Result<_>>()
        })?;
        Ok(End {
            transfer: self,
            sends,
            setup: setups.pop().unwrap_or_default(),
            streams,
            meterings,
        })
    }

    /// Opens the peer's test port.
    pub fn listen(&self, address: SocketAddr) -> io::Result<Port<'_>> {
        let sends = !self.is_upstream();
        let (listener, setup) = self.socket(address, sends)?;
        listener.set_reuse_address(true)?;
        listener.bind(&address.into())?;
        listener.listen(64)?;
        listener.set_nonblocking(true)?;
        Ok(Port {
            listener,
            end: End { transfer: self, sends, setup, streams: Vec::new(), meterings: Vec::new() },
        })
    }

    fn socket(&self, address: SocketAddr, sends: bool) -> io::Result<(Socket, Setup)> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_tcp_nodelay(true)?;
        let headers = if address.is_ipv6() {
            socket.set_tclass_v6(self.traffic_class.into()).map(|()| 60)?
        } else {
            socket.set_tos_v4(self.traffic_class.into()).map(|()| 40)?
        };
        socket.set_tcp_mss(u32::from(self.mtu).saturating_sub(headers))?;
        let setup = Setup {
            congestion: sends
                .then(|| set_congestion(&socket, self.congestion.as_deref()))
                .transpose()?,
            capped_window: size_buffer(&socket, sends, self.window_bytes)?,
        };
        self.clamp_window(&socket)?;
        Ok((socket, setup))
    }

    /// Limits the window that a receiver offers. The kernel lifts the limit as it tunes its
    /// buffer, so this is done again after each read.
    pub(super) fn clamp_window(&self, socket: &impl AsFd) -> io::Result<()> {
        let bytes = self.window_bytes.try_into().unwrap_or(libc::c_int::MAX);
        sys::set_option(socket.as_fd(), libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP, bytes)
    }
}

impl<'a> Port<'a> {
    /// Its number.
    pub fn number(&self) -> io::Result<u16> {
        Ok(self.listener.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?.port())
    }

    /// Waits for the connections that present the token.
    pub fn accept(self, token: u64) -> io::Result<End<'a>> {
        let Self { listener, mut end } = self;
        let deadline = Instant::now() + CONNECT_TIMEOUT;
        while end.streams.len() < end.transfer.connections.into() {
            let left =
                deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
            let fd = listener.as_raw_fd();
            sys::poll(&mut [libc::pollfd { fd, events: libc::POLLIN, revents: 0 }], Some(left))?;
            let Ok((socket, _)) = listener.accept() else { continue };
            let mut stream = TcpStream::from(socket);
            let mut presented = [0; 8];
            stream.set_read_timeout(Some(TOKEN_TIMEOUT))?;
            if stream.read_exact(&mut presented).is_ok() && presented == token.to_be_bytes() {
                end.streams.push(stream);
            }
        }
        end.streams.iter_mut().try_for_each(|stream| stream.write_all(&[0]))?;
        Ok(end)
    }
}
