//! Taking connections: their number, their TLS and their time-outs.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::connection::{Hangup, WriteTimeout};
use super::quota::Quota;
use super::tls::Tls;
use super::{Api, Phase};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);

/// Longer than the usual time between pulls, so that an agent keeps its connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

const MAX_HEADER_BYTES: usize = 32 * 1024;

/// Marks the requests that came over TLS.
#[derive(Clone)]
pub(crate) struct OverTls;

/// Serves some routes, within the limits on connections.
#[derive(Clone)]
pub(crate) struct Listener {
    router: Router,
    tls: Option<Tls>,
    /// Each listener has its own, so that a crowd at the API does not shut out a health check.
    connections: Arc<Quota<IpAddr>>,
    /// Without it, the listener serves until it is dropped.
    phase: Option<watch::Receiver<Phase>>,
}

impl Listener {
    /// For the API and some pages, over TLS.
    pub(crate) fn new(api: &Api, pages: Router<Api>, tls: Tls) -> Self {
        Self {
            tls: Some(tls),
            phase: Some(api.health.phase.subscribe()),
            ..Self::plain(api, api.router(pages))
        }
    }

    /// For some routes without TLS. It goes on while the controller closes.
    pub(crate) fn plain(api: &Api, router: Router) -> Self {
        Self { router, tls: None, connections: api.guards.new_connection_quota(), phase: None }
    }

    /// Returns once the controller is closing, and its last request has been answered.
    pub(crate) async fn serve(self, listener: TcpListener) {
        let mut connections = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = self.closing() => break,
            };
            match accepted {
                Ok((stream, from)) => {
                    // One too many is closed before any work is spent on it.
                    let address = from.ip().to_canonical();
                    let Some(permit) = self.connections.take(address) else { continue };
                    let connection =
                        self.clone().serve_connection(stream, address, permit.is_crowded());
                    connections.spawn(async move {
                        if let Err(error) = connection.await {
                            tracing::debug!(%from, error = %format_args!("{error:#}"), "a connection failed");
                        }
                        drop(permit);
                    });
                }
                // Usually the process is out of file descriptors, and must wait for some to close.
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
            while connections.try_join_next().is_some() {}
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }

    async fn closing(&self) {
        let Some(mut phase) = self.phase.clone() else { return std::future::pending().await };
        phase.wait_for(|phase| *phase == Phase::Closing).await.ok();
    }

    /// When there are many, a connection ends with its request, so idle agents do not shut others out.
    async fn serve_connection(
        self,
        stream: TcpStream,
        address: IpAddr,
        is_crowded: bool,
    ) -> Result<()> {
        stream.set_nodelay(true)?;
        let stream = WriteTimeout::new(stream);
        let Some(tls) = &self.tls else {
            return self.serve_http(stream, address, is_crowded).await;
        };
        let stream = tokio::select! {
            stream = tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.acceptor().accept(stream)) => stream??,
            () = self.closing() => return Ok(()),
        };
        self.serve_http(stream, address, is_crowded).await
    }

    async fn serve_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        address: IpAddr,
        is_crowded: bool,
    ) -> Result<()> {
        let hangup = Hangup::default();
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(|mut request| {
            request.extensions_mut().insert(address);
            request.extensions_mut().insert(hangup.clone());
            if self.tls.is_some() {
                request.extensions_mut().insert(OverTls);
            }
            router.call(request)
        });
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
        // The buffer's size alone lets longer headers through if they arrive at once.
        http.max_header_size(MAX_HEADER_BYTES).max_buf_size(MAX_HEADER_BYTES);
        http.keep_alive(!is_crowded);
        let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            ended = &mut connection => return Ok(ended?),
            () = hangup.asked() => return Ok(()),
            () = self.closing() => connection.as_mut().graceful_shutdown(),
        }
        Ok(connection.await?)
    }
}
