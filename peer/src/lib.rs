//! The measurement server: it listens, checks keys, admits tests within its limits, and hands
//! them to the pacing threads.

mod admission;
mod auth;
mod capacity;
mod certificate;
mod connections;
mod datagrams;
mod keys;
mod listeners;
mod metrics;
mod orders;
mod ports;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;

use anyhow::{Context, Result};
use linegauge_measure::rpm;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use admission::Limits;
pub use keys::Access;
pub use ports::PortRange;

use admission::Admission;
use auth::Auth;
use capacity::CapacityServer;
use connections::ConnectionServer;
use datagrams::{DatagramServer, Port};
use metrics::Metrics;

/// How to run a peer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The addresses of the control port. `[::]` stands for every address of both families.
    pub listen: Vec<SocketAddr>,
    /// Whether to reflect probes at STAMP's port too, where the host allows it.
    pub stamp_port: bool,
    /// Whom to serve.
    pub access: Access,
    /// How much to serve.
    pub limits: Limits,
    /// The range to choose test ports from.
    pub ports: Option<PortRange>,
    /// A chain and its key in PEM, for clients of responsiveness that check certificates.
    pub certificate: Option<(PathBuf, PathBuf)>,
    /// Where to serve `/metrics`.
    pub metrics_listen: Option<SocketAddr>,
}

impl Options {
    /// A peer with the default limits.
    pub fn new(listen: Vec<SocketAddr>, access: Access) -> Self {
        Self {
            listen,
            stamp_port: false,
            access,
            limits: Limits::default(),
            ports: None,
            certificate: None,
            metrics_listen: None,
        }
    }
}

/// A running peer. It stops when dropped.
pub struct Peer {
    addresses: Vec<SocketAddr>,
    metrics_address: Option<SocketAddr>,
    metrics: Arc<Metrics>,
    tasks: JoinSet<Result<()>>,
}

impl Peer {
    /// Starts to serve, once it has its keys.
    pub async fn start(options: Options) -> Result<Self> {
        Self::start_boxed(options).await
    }

    /// An `async fn` is compiled in each crate that awaits it. Boxed, this is compiled here, once.
    #[inline(never)]
    fn start_boxed(options: Options) -> Pin<Box<dyn Future<Output = Result<Self>> + Send>> {
        Box::pin(async move {
            // Each responsiveness test has dozens of connections, and the usual soft limit is 1024.
            getrlimit(Resource::RLIMIT_NOFILE)
                .and_then(|(_, max)| setrlimit(Resource::RLIMIT_NOFILE, max, max))
                .ok();
            let (chain, private_key) = certificate::load(options.certificate.as_ref())?;
            let listeners = listeners::bind(&options.listen)?;
            let addresses: Vec<_> =
                listeners.iter().map(|(udp, _)| udp.local_address()).collect::<Result<_, _>>()?;
            let admission = Arc::new(Admission::new(options.limits));
            let metrics = Arc::new(Metrics::new(admission.clone())?);
            let mut tasks = JoinSet::new();
            let mut metrics_address = None;
            if let Some(address) = options.metrics_listen {
                let listener = TcpListener::bind(address)
                    .await
                    .with_context(|| format!("cannot listen on {address}"))?;
                metrics_address = Some(listener.local_addr()?);
                tasks.spawn(metrics.clone().serve(listener));
            }

            let keys = options.access.initial_keys().await?;
            let capacity = CapacityServer::new(
                keys.clone(),
                admission.clone(),
                options.ports,
                metrics.clone(),
            )?;
            let datagrams =
                Arc::new(DatagramServer::new(capacity, keys.as_deref(), metrics.clone()));
            let auth = Arc::new(Auth::new(keys, admission, metrics.clone()));
            let http = rpm::Server::new(chain, private_key, auth.clone())
                .context("cannot use the certificate")?;
            let connections = Arc::new(ConnectionServer::new(auth.clone(), http, options.ports));
            for (udp, tcp) in listeners {
                tasks.spawn(datagrams.clone().serve(udp, Port::Control));
                tasks.spawn(connections.clone().serve(tcp));
            }
            if options.stamp_port {
                for udp in listeners::bind_stamp(&addresses) {
                    tasks.spawn(datagrams.clone().serve(udp, Port::Stamp));
                }
            }
            tasks.spawn(options.access.refresh_keys(move |keys| {
                datagrams.set_keys(&keys);
                auth.set_keys(&keys);
            }));
            Ok(Self { addresses, metrics_address, metrics, tasks })
        })
    }

    /// The addresses of the control port.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Where the metrics are served.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    /// Serves `/metrics` on a listener, such as one in another network namespace.
    pub fn serve_metrics(&mut self, listener: std::net::TcpListener) -> Result<()> {
        listener.set_nonblocking(true)?;
        self.tasks.spawn(self.metrics.clone().serve(TcpListener::from_std(listener)?));
        Ok(())
    }

    /// Waits, and returns only if some part of the peer fails.
    pub async fn run(&mut self) -> Result<()> {
        while let Some(ended) = self.tasks.join_next().await {
            ended??;
        }
        Ok(())
    }
}
