//! Endless TCP transfers between the ISP and a home, as neighbours and households make.

use std::io::{self, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use linegauge_schemas::methods::Direction;
use socket2::{Domain, Socket, Type};

use super::Namespace;
use crate::link::Congestion;

/// Even if nobody drops it.
const MAX_LENGTH: Duration = Duration::from_hours(1);

/// One connection's transfer, by the kernel's TCP. It ends when dropped.
#[derive(Debug)]
pub struct Transfer {
    ends: [Arc<TcpStream>; 2],
    received: Arc<AtomicU64>,
}

impl Transfer {
    /// Connects from `client` to an address of `server`, and sends at up to `max_bps`.
    pub fn start(
        (server, address): (&Namespace, IpAddr),
        client: &Namespace,
        direction: Direction,
        congestion: Congestion,
        max_bps: Option<u64>,
    ) -> Result<Self> {
        let address = SocketAddr::new(address, 0);
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            let name = if congestion == Congestion::Bbr { "bbr" } else { "cubic" };
            socket
                .set_tcp_congestion(name.as_bytes())
                .with_context(|| format!("this kernel has no {name}"))?;
            Ok(socket)
        };
        let listener = server.inside(open)?;
        listener.bind(&address.into())?;
        listener.listen(1)?;
        let near = client.inside(open)?;
        near.connect_timeout(&listener.local_addr()?, Duration::from_secs(20))?;
        let mut ends = [listener.accept()?.0, near].map(|end| Arc::new(TcpStream::from(end)));
        if direction == Direction::Up {
            ends.reverse();
        }
        let [sender, receiver] = ends.clone();
        let received = Arc::<AtomicU64>::default();
        let mut counter = Counter(received.clone());
        thread::spawn(move || send(&sender, max_bps));
        thread::spawn(move || io::copy(&mut &*receiver, &mut counter));
        Ok(Self { ends, received })
    }

    /// The payload that has arrived so far.
    pub fn received_bytes(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        for end in &self.ends {
            socket2::SockRef::from(&**end).set_linger(Some(Duration::ZERO)).ok();
            end.shutdown(Shutdown::Both).ok();
        }
    }
}

fn send(mut stream: &TcpStream, max_bps: Option<u64>) -> io::Result<()> {
    let began = Instant::now();
    let chunk = vec![0; if max_bps.is_some() { 2896 } else { 1 << 16 }];
    let mut bits = 0.0;
    while began.elapsed() < MAX_LENGTH {
        stream.write_all(&chunk)?;
        bits += 8.0 * chunk.len() as f64;
        let due = max_bps.map_or(Duration::ZERO, |bps| Duration::from_secs_f64(bits / bps as f64));
        thread::sleep(due.saturating_sub(began.elapsed()));
    }
    Ok(())
}

struct Counter(Arc<AtomicU64>);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
