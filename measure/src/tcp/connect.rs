//! Opening a transfer's connections. Segment size and window scale are agreed in the handshake,
//! so the options are set before it.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::Transfer;
use crate::udp::sys;

const PATIENCE: Duration = Duration::from_secs(8);

/// How long a stranger at the test port can hold up the client.
const TOKEN_PATIENCE: Duration = Duration::from_secs(2);

impl Transfer {
    /// The client's connections, once the peer has them all.
    pub(crate) fn connect(&self, address: SocketAddr, token: u64) -> io::Result<Vec<TcpStream>> {
        let open = || {
            let socket = self.socket(address)?;
            socket.connect_timeout(&address.into(), PATIENCE)?;
            let mut stream = TcpStream::from(socket);
            stream.write_all(&token.to_be_bytes())?;
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.read_exact(&mut [0])?;
            Ok(stream)
        };
        // Threads, so that many connections take no more round trips than one.
        std::thread::scope(|scope| {
            let opening: Vec<_> = (0..self.connections).map(|_| scope.spawn(open)).collect();
            opening
                .into_iter()
                .map(|thread| thread.join().expect("connecting does not panic"))
                .collect()
        })
    }

    /// The peer's test port.
    pub fn listen(&self, address: SocketAddr) -> io::Result<TcpListener> {
        let socket = self.socket(address)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(64)?;
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    }

    /// The peer's connections: those that show the token.
    pub fn accept(&self, listener: &TcpListener, token: u64) -> io::Result<Vec<TcpStream>> {
        let deadline = Instant::now() + PATIENCE;
        let mut streams = Vec::new();
        while streams.len() < self.connections.into() {
            let left =
                deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
            let fd = listener.as_raw_fd();
            sys::poll(&mut [libc::pollfd { fd, events: libc::POLLIN, revents: 0 }], Some(left))?;
            let Ok((mut stream, _)) = listener.accept() else { continue };
            let mut shown = [0; 8];
            stream.set_read_timeout(Some(TOKEN_PATIENCE))?;
            if stream.read_exact(&mut shown).is_ok() && shown == token.to_be_bytes() {
                streams.push(stream);
            }
        }
        streams.iter_mut().try_for_each(|stream| stream.write_all(&[0]))?;
        Ok(streams)
    }

    fn socket(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_tcp_nodelay(true)?;
        if address.is_ipv6() {
            socket.set_tclass_v6(self.traffic_class.into())?;
        } else {
            socket.set_tos_v4(self.traffic_class.into())?;
        }
        if let Some(mtu) = self.mtu {
            let headers = if address.is_ipv6() { 60 } else { 40 };
            socket.set_tcp_mss(u32::from(mtu).saturating_sub(headers))?;
        }
        self.clamp_window(&socket)?;
        Ok(socket)
    }

    /// Limits the window that a receiver offers. The kernel lifts the limit as it tunes its
    /// buffer, so this is done again after each read.
    pub(super) fn clamp_window(&self, socket: &impl AsFd) -> io::Result<()> {
        self.window_bytes.map_or(Ok(()), |bytes| {
            let bytes = bytes.try_into().unwrap_or(libc::c_int::MAX);
            sys::set_option(socket.as_fd(), libc::IPPROTO_TCP, libc::TCP_WINDOW_CLAMP, bytes)
        })
    }
}
