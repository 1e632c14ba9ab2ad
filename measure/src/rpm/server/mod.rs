//! The peer's side: the configuration document and the three URLs, over HTTP/2.

mod monitor;
mod routes;
mod session;

use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::{Fingerprint, PeerKey, Secret};
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpStream;
use tokio::time::{Instant, interval_at, sleep_until, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::link::{Link, Transport};
use super::{ALPN, SEND_BUFFER_BYTES, WINDOW_BYTES};
use crate::control::Terms;
use crate::tcp::{set_congestion, silence};
use crate::{Demand, Verdict};
use session::{SessionHandle, Sessions};

/// How long a connection may last without joining a test.
const PENDING_TIMEOUT: Duration = Duration::from_secs(15);

/// How often a connection checks that its client is still there.
const LIVENESS_INTERVAL: Duration = Duration::from_secs(1);

const MAX_STREAMS: u32 = 256;
const MAX_HEADER_BYTES: u32 = 8 << 10;

const TLS_HANDSHAKE: u8 = 0x16;

/// What the server needs of the peer that it is part of.
pub trait Host: Send + Sync {
    /// The keys to accept, or `None` to serve anyone.
    fn keys(&self) -> Option<Vec<PeerKey>>;

    /// Admits a test. Returns its terms, and a permit that holds its reservation until dropped.
    fn admit(&self, demand: Demand) -> Option<(Terms, Box<dyn Send + Sync>)>;

    /// Counts the outcome of a request for a test.
    fn count_request(&self, verdict: Verdict);

    /// Counts a test that has ended, with its bytes in each direction.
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
struct ClientConnection<'a> {
    server: &'a Server,
    link: Arc<Link>,
    address: IpAddr,
    is_encrypted: bool,
    nonce: Secret,
    /// The test that it is part of.
    session: Option<SessionHandle>,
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
        let mut config = ServerConfig::builder_with_provider(linegauge_tls::provider())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        config.alpn_protocols = vec![ALPN.into(), b"http/1.1".into()];
        // A probe must make a full handshake, so tickets would only take up the line.
        config.send_tls13_tickets = 0;
        Ok(Self { tls: Arc::new(config).into(), certificate, host, sessions: Sessions::default() })
    }

    /// Serves a connection, with TLS or without. `pending` is dropped once it has joined a test.
    pub async fn serve(&self, stream: TcpStream, pending: impl Send) -> io::Result<()> {
        let deadline = Instant::now() + PENDING_TIMEOUT;
        set_congestion(&stream, None)?;
        let address = stream.peer_addr()?.ip();
        let link = Link::new(stream)?;
        let (transport, is_encrypted, is_http_2) =
            timeout_at(deadline, self.handshake(&link)).await??;
        let client = ClientConnection {
            server: self,
            link,
            address,
            is_encrypted,
            nonce: Secret::generate(),
            session: None,
        };
        if is_http_2 {
            client.serve_http_2(transport, deadline, pending).await
        } else {
            timeout_at(deadline, client.serve_http_1(transport)).await?
        }
    }

    /// Also returns whether the client uses TLS, and whether it uses HTTP/2.
    async fn handshake(&self, link: &Arc<Link>) -> io::Result<(Box<dyn Transport>, bool, bool)> {
        let mut start = [0; 3];
        let length = link.stream.peek(&mut start).await?;
        if start[0] != TLS_HANDSHAKE {
            return Ok((Box::new(link.io()), false, b"PRI".starts_with(&start[..length])));
        }
        let stream = self.tls.accept(link.io()).await?;
        let is_http_2 = stream.get_ref().1.alpn_protocol() == Some(ALPN);
        Ok((Box::new(stream), true, is_http_2))
    }
}

impl ClientConnection<'_> {
    async fn serve_http_2(
        mut self,
        transport: Box<dyn Transport>,
        deadline: Instant,
        pending: impl Send,
    ) -> io::Result<()> {
        let handshake = h2::server::Builder::new()
            .initial_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_send_buffer_size(SEND_BUFFER_BYTES)
            .max_concurrent_streams(MAX_STREAMS)
            .max_header_list_size(MAX_HEADER_BYTES)
            .handshake(transport);
        let mut connection = timeout_at(deadline, handshake).await?.map_err(io::Error::other)?;

        // Bodies are made in this task, so none runs ahead of the connection's writing.
        let mut bodies = FuturesUnordered::new();
        let mut pending = Some(pending);
        let mut expiry = pin!(sleep_until(deadline));
        let mut liveness = interval_at(Instant::now() + LIVENESS_INTERVAL, LIVENESS_INTERVAL);
        loop {
            tokio::select! {
                biased;
                () = &mut expiry => return self.link.reset_on_close(),
                _ = liveness.tick() => {
                    let silence = silence(&self.link.stream);
                    if self.session.as_ref().is_some_and(|session| session.is_abandoned(silence)) {
                        return self.link.reset_on_close();
                    }
                }
                Some(_) = bodies.next() => {}
                request = connection.accept() => {
                    let Some(Ok((request, respond))) = request else { return Ok(()) };
                    bodies.push(self.answer(request, respond));
                    if let Some(session) = &self.session && pending.take().is_some() {
                        expiry.as_mut().reset(session.deadline);
                    }
                }
            }
        }
    }

    /// Some clients fetch the configuration, or time the idle line, over HTTP/1.1.
    async fn serve_http_1(self, transport: Box<dyn Transport>) -> io::Result<()> {
        let client = Mutex::new(self);
        let service = service_fn(|request| {
            let reply =
                client.lock().unwrap_or_else(PoisonError::into_inner).answer_http_1(&request);
            std::future::ready(io::Result::Ok(reply))
        });
        http1::Builder::new()
            .serve_connection(TokioIo::new(transport), service)
            .await
            .map_err(io::Error::other)
    }
}
