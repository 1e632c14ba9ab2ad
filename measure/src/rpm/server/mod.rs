//! The peer's side: the configuration document and the three URLs, over HTTP/2.

mod routes;
mod session;

use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::{Fingerprint, PeerKey, Secret};
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::link::{Link, Transport};
use super::{ALPN, SEND_BUFFER_BYTES, WINDOW_BYTES, crypto};
use crate::control::Terms;
use crate::tcp::set_congestion;
use crate::{Demand, Verdict};
use session::{Member, Sessions};

/// How long a connection may last without joining a test.
const STRANGER_PATIENCE: Duration = Duration::from_secs(15);

const MOST_STREAMS: u32 = 256;
const MOST_HEADER_BYTES: u32 = 8 << 10;

const TLS_HANDSHAKE: u8 = 0x16;
const NOT_HTTP_2: &[u8] =
    b"HTTP/1.1 505 HTTP Version Not Supported\r\nConnection: close\r\n\r\nUse HTTP/2.\n";

/// What the server needs of the peer that it is part of.
pub trait Host: Send + Sync {
    /// The keys to accept, or `None` to serve anyone.
    fn keys(&self) -> Option<Vec<PeerKey>>;

    /// Terms for a test, and a place that it holds until that is dropped.
    fn admit(&self, demand: Demand) -> Option<(Terms, Box<dyn Send + Sync>)>;

    /// Learns what became of a request for a test.
    fn count_request(&self, verdict: Verdict);

    /// Learns of a test that has ended, with its bytes in each direction.
    fn count_test(&self, bytes: [(Direction, u64); 2]);
}

/// A responsiveness server.
pub struct Server {
    tls: TlsAcceptor,
    certificate: Fingerprint,
    host: Arc<dyn Host>,
    sessions: Sessions,
}

/// One connection.
struct Visitor<'a> {
    server: &'a Server,
    link: Arc<Link>,
    address: IpAddr,
    is_encrypted: bool,
    nonce: Secret,
    /// The test that it is part of.
    member: Option<Member>,
}

impl Server {
    /// A server with this chain of certificates.
    pub fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
        host: Arc<dyn Host>,
    ) -> Result<Self, rustls::Error> {
        let certificate =
            Fingerprint::of(chain.first().ok_or(rustls::Error::NoCertificatesPresented)?);
        let mut config = ServerConfig::builder_with_provider(crypto())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        config.alpn_protocols = vec![ALPN.into()];
        // A probe must make a full handshake, so tickets would only take up the line.
        config.send_tls13_tickets = 0;
        Ok(Self { tls: Arc::new(config).into(), certificate, host, sessions: Sessions::default() })
    }

    /// Serves a connection, with TLS or without. `stranger` is dropped once it has joined a test.
    pub async fn serve(&self, stream: TcpStream, stranger: impl Send) -> io::Result<()> {
        let deadline = Instant::now() + STRANGER_PATIENCE;
        set_congestion(&stream, None)?;
        let (address, link) = (stream.peer_addr()?.ip(), Link::new(stream)?);
        let (mut connection, is_encrypted) =
            timeout_at(deadline, self.shake_hands(&link)).await??;
        let mut visitor = Visitor {
            server: self,
            link,
            address,
            is_encrypted,
            nonce: Secret::generate(),
            member: None,
        };

        // Bodies are made in this task, so none runs ahead of the connection's writing.
        let mut bodies = FuturesUnordered::new();
        let (mut stranger, mut expiry) = (Some(stranger), pin!(sleep_until(deadline)));
        loop {
            tokio::select! {
                biased;
                () = &mut expiry => return visitor.link.reset_on_close(),
                Some(_) = bodies.next() => {}
                request = connection.accept() => {
                    let Some(Ok((request, respond))) = request else { return Ok(()) };
                    bodies.push(visitor.answer(request, respond));
                    if let Some(member) = &visitor.member && stranger.take().is_some() {
                        expiry.as_mut().reset(member.deadline);
                    }
                }
            }
        }
    }

    async fn shake_hands(
        &self,
        link: &Arc<Link>,
    ) -> io::Result<(h2::server::Connection<Box<dyn Transport>, bytes::Bytes>, bool)> {
        let mut start = [0; 3];
        let length = link.stream.peek(&mut start).await?;
        let is_encrypted = start[0] == TLS_HANDSHAKE;
        let transport: Box<dyn Transport> = if is_encrypted {
            Box::new(self.tls.accept(link.io()).await?)
        } else if b"PRI".starts_with(&start[..length]) {
            Box::new(link.io())
        } else {
            // Closing with the request unread would reset the connection, and lose the answer.
            link.stream.try_read(&mut [0; 2048])?;
            link.io().write_all(NOT_HTTP_2).await?;
            return Err(io::ErrorKind::InvalidData.into());
        };
        let connection = h2::server::Builder::new()
            .initial_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_send_buffer_size(SEND_BUFFER_BYTES)
            .max_concurrent_streams(MOST_STREAMS)
            .max_header_list_size(MOST_HEADER_BYTES)
            .handshake(transport);
        Ok((connection.await.map_err(io::Error::other)?, is_encrypted))
    }
}
