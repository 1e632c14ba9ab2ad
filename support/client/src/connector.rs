//! Opening connections to the controller.

use std::fmt::Debug;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use http::Uri;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// Each of a host's addresses is tried this long after the one before (RFC 8305 section 5).
const ATTEMPT_DELAY: Duration = Duration::from_millis(300);
const MAX_ATTEMPTS: usize = 8;

/// A connection fails if what it has sent, or a keep-alive after this long, is not acknowledged.
const ACKNOWLEDGE_TIMEOUT: Duration = Duration::from_secs(30);

/// Some paths drop large packets and send no ICMP message, and Linux does not probe for that. So
/// segments fit IPv6's least MTU, or after a timeout IPv4's.
const SEGMENT_BYTES: u32 = 1220;
const SMALL_SEGMENT_BYTES: u32 = 536;

/// What a client needs of its host.
pub trait Network: Debug + Send + Sync {
    /// The addresses of a name. It may block.
    fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>>;

    /// Sees each new connection. What it returns is dropped with that.
    fn connected(&self, _stream: BorrowedFd<'_>, _remote: SocketAddr) -> Box<dyn Send> {
        Box::new(())
    }
}

#[derive(Debug)]
pub(crate) struct SystemNetwork;

impl Network for SystemNetwork {
    fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        Ok((name, 0).to_socket_addrs()?.map(|address| address.ip()).collect())
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Connector {
    pub(crate) tls: Arc<ClientConfig>,
    pub(crate) network: Arc<dyn Network>,
    /// Whether a call has timed out on a connection that had opened.
    pub(crate) has_stalled: Arc<AtomicBool>,
}

impl Connector {
    async fn connect(self, url: Uri) -> io::Result<Stream> {
        let host = url.host().filter(|_| url.scheme_str() == Some("https"));
        let host = host.ok_or_else(|| io::Error::other("the URL must begin with https://"))?;
        let host = host.trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host.clone()).map_err(io::Error::other)?;
        let addresses = match host.parse() {
            Ok(address) => vec![address],
            Err(_) => {
                let network = self.network.clone();
                tokio::task::spawn_blocking(move || network.resolve(&host)).await??
            }
        };
        let tcp = self.first_to_accept(addresses, url.port_u16().unwrap_or(443));
        let tcp = timeout(CONNECT_TIMEOUT, tcp).await??;
        let watcher = self.network.connected(tcp.as_fd(), tcp.peer_addr()?);
        let tls = timeout(CONNECT_TIMEOUT, TlsConnector::from(self.tls).connect(name, tcp)).await;
        let tls = tls.inspect_err(|_| self.has_stalled.store(true, Ordering::Relaxed))??;
        Ok(Stream { tls: TokioIo::new(tls), _watcher: watcher })
    }

    async fn first_to_accept(
        &self,
        mut addresses: Vec<IpAddr>,
        port: u16,
    ) -> io::Result<TcpStream> {
        // If one version of IP is broken, all its addresses fail.
        if let Some(other) =
            addresses.iter().position(|each| each.is_ipv6() != addresses[0].is_ipv6())
        {
            addresses[1..=other].rotate_right(1);
        }
        let has_stalled = self.has_stalled.load(Ordering::Relaxed);
        let segment_bytes = if has_stalled { SMALL_SEGMENT_BYTES } else { SEGMENT_BYTES };
        let mut attempts = JoinSet::new();
        for (before, address) in (0..).zip(addresses).take(MAX_ATTEMPTS) {
            attempts.spawn(async move {
                if before > 0 {
                    sleep(ATTEMPT_DELAY * before).await;
                }
                open((address, port).into(), segment_bytes).await
            });
        }
        let mut failure = io::Error::other("its name has no address");
        while let Some(attempt) = attempts.join_next().await {
            match attempt? {
                Ok(stream) => return Ok(stream),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

async fn open(address: SocketAddr, segment_bytes: u32) -> io::Result<TcpStream> {
    let socket = if address.is_ipv6() { TcpSocket::new_v6() } else { TcpSocket::new_v4() }?;
    let options = SockRef::from(&socket);
    options.set_tcp_nodelay(true)?;
    // The SYN announces the size, so it holds in both directions.
    options.set_tcp_mss(segment_bytes)?;
    options.set_tcp_keepalive(&TcpKeepalive::new().with_time(ACKNOWLEDGE_TIMEOUT))?;
    #[cfg(target_os = "linux")]
    options.set_tcp_user_timeout(Some(ACKNOWLEDGE_TIMEOUT))?;
    socket.connect(address).await
}

impl tower_service::Service<Uri> for Connector {
    type Response = Stream;
    type Error = io::Error;
    type Future = Pin<Box<dyn Future<Output = io::Result<Stream>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, url: Uri) -> Self::Future {
        Box::pin(self.clone().connect(url))
    }
}

pub(crate) struct Stream {
    tls: TokioIo<TlsStream<TcpStream>>,
    _watcher: Box<dyn Send>,
}

impl Connection for Stream {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}

impl Read for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tls).poll_read(context, buffer)
    }
}

impl Write for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.tls).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tls).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tls).poll_shutdown(context)
    }
}
