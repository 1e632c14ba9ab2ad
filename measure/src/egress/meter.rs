//! Counting this host's own traffic from its sockets, so that the rest of an interface's can be told.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::tcp_counts::TcpCounts;
use super::traffic::Traffic;

/// The traffic of any number of sockets. Its clones are the same meter.
#[derive(Debug, Clone, Default)]
pub struct Meter(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    /// All but the open connections. Its blind time includes what is still to come.
    total: Traffic,
    blind_until: Option<Instant>,
    connections: BTreeMap<RawFd, (OwnedFd, SocketAddr)>,
}

/// Keeps a TCP connection counted, and open, until it is dropped.
#[derive(Debug)]
pub struct Metering(Meter, RawFd);

impl Meter {
    /// The traffic so far. Where the kernel's counts leave a doubt, it is an upper bound.
    pub fn read(&self) -> Traffic {
        let state = &mut *self.lock();
        let mut traffic = state.total;
        let mut is_counted = true;
        for (socket, remote) in state.connections.values() {
            match TcpCounts::of(socket.as_fd()) {
                Some(counts) => traffic.add(&counts.traffic(*remote)),
                None => is_counted = false,
            }
        }
        if !is_counted {
            state.go_blind(Duration::from_secs(1));
        }
        let to_come =
            state.blind_until.map(|until| until.saturating_duration_since(Instant::now()));
        Traffic { blind_time: state.total.blind_time - to_come.unwrap_or_default(), ..traffic }
    }

    /// Counts a TCP connection.
    pub fn follow(&self, stream: BorrowedFd<'_>, remote: SocketAddr) -> io::Result<Metering> {
        let socket = stream.try_clone_to_owned()?;
        let key = socket.as_raw_fd();
        self.lock().connections.insert(key, (socket, remote));
        Ok(Metering(self.clone(), key))
    }

    /// Counts UDP datagrams that were received (side 0) or sent (side 1).
    pub(crate) fn count(&self, side: usize, datagrams: usize, payload_bytes: usize, header: u16) {
        let total = &mut self.lock().total;
        total.packets[side] += datagrams as u64;
        total.header_bytes[side] += datagrams as u64 * u64::from(header);
        total.payload_bytes[side] += payload_bytes as u64;
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn go_blind(&mut self, length: Duration) {
        let now = Instant::now();
        let covered = self.blind_until.map_or(now, |until| until.max(now));
        self.total.blind_time += (now + length).saturating_duration_since(covered);
        self.blind_until = Some(covered.max(now + length));
    }
}

impl Drop for Metering {
    fn drop(&mut self) {
        let state = &mut *self.0.lock();
        let Some((socket, remote)) = state.connections.remove(&self.1) else { return };
        let Some(counts) = TcpCounts::of(socket.as_fd()) else {
            return state.go_blind(Duration::from_secs(1));
        };
        state.total.add(&counts.closing().traffic(remote));
        state.go_blind(counts.time_to_drain());
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_connection_is_counted_while_it_is_open_and_after() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let remote = listener.local_addr().unwrap();
        let mut client = TcpStream::connect(remote).unwrap();
        let (mut server, _) = listener.accept().unwrap();
        let meter = Meter::default();
        let metering = meter.follow(client.as_fd(), remote).unwrap();
        client.write_all(&[0; 3000]).unwrap();
        server.read_exact(&mut [0; 3000]).unwrap();
        server.write_all(&[0; 500]).unwrap();
        client.read_exact(&mut [0; 500]).unwrap();
        let open = meter.read();
        assert_eq!(open.payload_bytes, [500, 3000]);

        drop((metering, client));
        assert_eq!(server.read(&mut [0]).unwrap(), 0);
        let closed = meter.read();
        assert_eq!((closed.payload_bytes, closed.blind_time), ([500, 3000], Duration::ZERO));
        assert!(closed.packets[1] > open.packets[1]);
    }
}
