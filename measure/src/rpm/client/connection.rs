//! One HTTP/2 connection, with the time of each step in opening it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{RecvStream, SendStream};
use http::{Method, Request, Response, Uri, header};
use linegauge_schemas::record::Reason;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{AlertDescription, HandshakeKind};
use tokio::net::TcpSocket;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

use crate::Failure;
use crate::egress::{Metering, Policy};
use crate::rpm::body::drain;
use crate::rpm::link::{Link, Transport};
use crate::rpm::{ALPN, SEND_BUFFER_BYTES, WINDOW_BYTES};
use crate::tcp::set_congestion;

/// No document or probe is larger.
const MAX_RESPONSE_BYTES: usize = 64 << 10;

const NO_HTTP_2: &str = "the server does not offer HTTP/2, which the method needs";

/// A server, and how to connect to it.
#[derive(Clone)]
pub(super) struct Dialer {
    pub(super) address: SocketAddr,
    pub(super) tls: Option<(TlsConnector, ServerName<'static>)>,
    pub(super) congestion: Option<String>,
}

pub(super) struct Connection {
    pub(super) link: Arc<Link>,
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) congestion: String,
    pub(super) tcp_time: Duration,
    /// The TLS handshake's time, divided by its number of round trips.
    pub(super) tls_time: Option<Duration>,
    pub(super) address: SocketAddr,
    requests: SendRequest<Bytes>,
    /// Dropping it closes the connection.
    _driver: JoinSet<Result<(), h2::Error>>,
    _metering: Option<Metering>,
}

impl Dialer {
    pub(super) async fn dial(&self) -> Result<Connection, Failure> {
        self.open().await.map_err(|error| match error.kind() {
            io::ErrorKind::Unsupported => Failure::new(Reason::Unsupported, error.to_string()),
            _ => match incompatibility(&error) {
                Some(what) => Failure::with(self.address, Reason::PeerRefused, &what),
                None => Failure::of_socket(self.address, &error),
            },
        })
    }

    async fn open(&self) -> io::Result<Connection> {
        let socket =
            if self.address.is_ipv6() { TcpSocket::new_v6() } else { TcpSocket::new_v4() }?;
        let congestion = set_congestion(&socket, self.congestion.as_deref())?;
        let opened = Policy::current().adopt(&socket, self.address)?;
        let began = Instant::now();
        let link = Link::new(socket.connect(self.address).await?)?;
        let tcp_time = began.elapsed();
        let metering = opened.connected(&link.stream)?;

        let mut chain = Vec::new();
        let mut tls_time = None;
        let transport: Box<dyn Transport> = match &self.tls {
            None => Box::new(link.io()),
            Some((connector, name)) => {
                let stream = connector.connect(name.clone(), link.io()).await?;
                let (_, tls) = stream.get_ref();
                let round_trips =
                    if tls.handshake_kind() == Some(HandshakeKind::FullWithHelloRetryRequest) {
                        2
                    } else {
                        1
                    };
                tls_time = Some((began.elapsed() - tcp_time) / round_trips);
                if tls.alpn_protocol() != Some(ALPN) {
                    return Err(io::Error::other(rustls::Error::NoApplicationProtocol));
                }
                chain = tls.peer_certificates().unwrap_or_default().to_vec();
                Box::new(stream)
            }
        };
        let handshake = h2::client::Builder::new()
            .initial_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_send_buffer_size(SEND_BUFFER_BYTES)
            .enable_push(false)
            .handshake(transport);
        let (requests, connection) = handshake.await.map_err(io::Error::other)?;
        let mut driver = JoinSet::new();
        driver.spawn(connection);
        Ok(Connection {
            link,
            chain,
            congestion,
            tcp_time,
            tls_time,
            address: self.address,
            requests,
            _driver: driver,
            _metering: metering,
        })
    }
}

impl Connection {
    /// Sends a request's head. Only a POST has a body to follow.
    pub(super) async fn begin(
        &self,
        request: http::request::Builder,
    ) -> Result<(ResponseFuture, SendStream<Bytes>), Failure> {
        let request = request.body(()).map_err(|error| self.broken(error))?;
        let has_body = request.method() == Method::POST;
        let mut requests =
            self.requests.clone().ready().await.map_err(|error| self.broken(error))?;
        requests.send_request(request, !has_body).map_err(|error| self.broken(error))
    }

    /// Makes a request, and returns its whole answer, whatever the status.
    pub(super) async fn exchange(
        &self,
        request: http::request::Builder,
    ) -> Result<Response<Vec<u8>>, Failure> {
        let response = self.begin(request).await?.0.await.map_err(|error| {
            // The text of an HTTP/1 response reads as the header of a huge frame.
            if error.is_library() && error.reason() == Some(h2::Reason::FRAME_SIZE_ERROR) {
                Failure::with(self.address, Reason::PeerRefused, NO_HTTP_2)
            } else {
                self.broken(error)
            }
        })?;
        let (head, body) = response.into_parts();
        let mut whole = Vec::new();
        let keep = |data: &[u8]| whole.extend(data.iter().take(MAX_RESPONSE_BYTES - whole.len()));
        drain(body, keep).await.map_err(|error| self.broken(error))?;
        Ok(Response::from_parts(head, whole))
    }

    /// Waits for an answer's head, which must be a success.
    pub(super) async fn success(
        &self,
        url: &Uri,
        response: ResponseFuture,
    ) -> Result<RecvStream, Failure> {
        let response = response.await.map_err(|error| self.broken(error))?;
        self.check(url, &response)?;
        Ok(response.into_body())
    }

    pub(super) fn check<T>(&self, url: &Uri, response: &Response<T>) -> Result<(), Failure> {
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        Err(Failure::with(
            self.address,
            Reason::PeerRefused,
            &format!("HTTP {status} for {}", url.path()),
        ))
    }

    /// The time that a request for the small object takes.
    pub(super) async fn time(&self, url: &Uri) -> Result<Duration, Failure> {
        let began = Instant::now();
        self.check(url, &self.exchange(get(url)).await?)?;
        Ok(began.elapsed())
    }

    pub(super) fn broken(&self, error: impl std::fmt::Display) -> Failure {
        Failure::with(self.address, Reason::Interrupted, &format!("a connection broke: {error}"))
    }
}

/// What a server that answered the TLS handshake lacks, if that is why it failed.
fn incompatibility(error: &io::Error) -> Option<String> {
    use rustls::Error::{AlertReceived, InvalidMessage, NoApplicationProtocol, PeerIncompatible};
    Some(match error.get_ref()?.downcast_ref()? {
        NoApplicationProtocol | AlertReceived(AlertDescription::NoApplicationProtocol) => {
            NO_HTTP_2.to_owned()
        }
        // A server that knows nothing of TLS 1.3 finds no cipher suite in common.
        PeerIncompatible(_)
        | AlertReceived(AlertDescription::ProtocolVersion | AlertDescription::HandshakeFailure) => {
            "the server does not offer TLS 1.3; enable that on it, or use \"plain\"".to_owned()
        }
        InvalidMessage(_) => {
            "the server does not speak TLS on this port; use another, or \"plain\"".to_owned()
        }
        other => format!("the TLS handshake failed: {other}"),
    })
}

pub(super) fn get(url: &Uri) -> http::request::Builder {
    Request::get(url).header(header::ACCEPT_ENCODING, "identity")
}
