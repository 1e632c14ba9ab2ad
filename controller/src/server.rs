//! Starting a controller: its listeners, its certificate and its background jobs.

use std::fs::{File, TryLockError};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::Router;
use axum::http::Uri;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use linegauge_schemas::{Secret, Token};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::clock::WallClock;
use crate::console;
use crate::controller::Controller;
use crate::fleet::Authority;
use crate::http::{Api, Limits, Listener, Phase, Tls};
use crate::maintenance::Jobs;
use crate::metrics::MetricLimits;
use crate::storage::{Storage, setting};

/// How long requests get to finish when it stops.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(15);
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(3);
/// How often it tries whether the stores take writes.
const PROBE_EVERY: Duration = Duration::from_secs(5);
/// How long it waits for the first of those tries before it serves.
const FIRST_PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// How to run a controller.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Where it keeps everything.
    pub storage: Storage,
    /// Where to serve the API.
    pub listen: SocketAddr,
    /// Where to serve `/metrics`, without TLS.
    pub metrics_listen: SocketAddr,
    /// Where to serve the console without TLS too, for a reverse proxy or a browser on this machine.
    pub console_listen: Option<SocketAddr>,
    /// The address to put in tokens. Default: the one that it listens on.
    pub public_url: Option<String>,
    /// The operator's certificate chain and key, in place of the controller's own authority.
    pub certificate: Option<(PathBuf, PathBuf)>,
    /// How often agents ask for changes to their plans.
    pub pull_every: Duration,
    /// How long records are kept. Default: for ever.
    pub retention: Option<Duration>,
    /// How much is taken from callers.
    pub limits: Limits,
    /// How many series the metrics may have.
    pub metric_limits: MetricLimits,
    /// How long it goes on serving when told to stop, so that a load balancer sees that it is not ready.
    pub drain: Duration,
    /// For a simulated fleet that is to have a past: the time at which every agent joins.
    #[doc(hidden)]
    pub backdate_joins: Option<Timestamp>,
    /// For a test or a simulation that sets the time.
    #[doc(hidden)]
    pub wall_clock: WallClock,
}

impl Options {
    /// A controller on unused ports of the loopback interface.
    pub fn new(storage: impl Into<Storage>) -> Self {
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        Self {
            storage: storage.into(),
            drain: Duration::ZERO,
            backdate_joins: None,
            wall_clock: WallClock::default(),
            listen: loopback,
            metrics_listen: loopback,
            console_listen: None,
            public_url: None,
            certificate: None,
            pull_every: Duration::from_secs(30),
            retention: None,
            limits: Limits::default(),
            metric_limits: MetricLimits::default(),
        }
    }
}

/// A running controller.
pub struct Server {
    url: String,
    address: SocketAddr,
    metrics_address: SocketAddr,
    console_url: String,
    tls: Tls,
    certificate_files: Option<(PathBuf, PathBuf)>,
    listener: Listener,
    listeners: JoinSet<()>,
    tasks: JoinSet<()>,
    api: Api,
    drain: Duration,
    jobs: Arc<Jobs>,
    /// Shows that the folder is in use.
    _lock: Option<File>,
}

impl Server {
    /// Opens the stores, creating what they lack, and starts to serve.
    pub async fn start(options: Options) -> Result<Self> {
        Self::start_boxed(options).await
    }

    /// An `async fn` is compiled in each crate that awaits it. Boxed, this is compiled here, once.
    #[inline(never)]
    fn start_boxed(options: Options) -> BoxFuture<'static, Result<Self>> {
        Box::pin(async move {
            // Each agent keeps a connection, and the usual soft limit is 1024.
            getrlimit(Resource::RLIMIT_NOFILE)
                .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard))
                .ok();
            let bind =
                |address| listen(address).with_context(|| format!("cannot listen on {address}"));
            let socket = bind(options.listen)?;
            let metrics_socket = bind(options.metrics_listen)?;
            let address = socket.local_addr()?;
            let metrics_address = metrics_socket.local_addr()?;
            let url =
                options.public_url.unwrap_or_else(|| format!("https://{}", reachable(address)));
            let host = host_of(&url)?;

            let controller =
                Controller::open(&options.storage, options.metric_limits, options.wall_clock)
                    .await?;
            let lock = options.storage.folder().map(File::open).transpose()?;
            let is_moving =
                |folder: &File| matches!(folder.try_lock_shared(), Err(TryLockError::WouldBlock));
            ensure!(
                !lock.as_ref().is_some_and(is_moving),
                "its folder is being moved to a cluster"
            );
            let tls = match &options.certificate {
                Some((chain, key)) => Tls::from_files(chain, key)?,
                None => Tls::from_own_authority(
                    &Authority::find(options.storage.folder(), &controller.stores.registry).await?,
                    &host,
                )?,
            };
            controller.metrics.certificate_expiry.set(tls.expires().as_second());
            let authority = tls.authority.to_string();
            let probes = start_probes(controller.clone(), url.clone(), authority).await?;
            controller.metrics.skip_stored_births(&controller.stores).await?;

            let mut api = Api::new(controller.clone(), options.pull_every, options.limits, None);
            api.backdate_joins = options.backdate_joins;
            let mut tasks = JoinSet::new();
            tasks.spawn(probes);
            let mut console_url = url.clone();
            if let Some(address) = options.console_listen {
                let socket = bind(address)?;
                console_url = format!("http://{}", socket.local_addr()?);
                tasks
                    .spawn(Listener::plain(&api, api.with_limits(console::routes())).serve(socket));
            }
            tasks.spawn(Listener::plain(&api, api.metrics_router()).serve(metrics_socket));
            let listener = Listener::new(&api, console::routes(), tls.clone());
            let mut listeners = JoinSet::new();
            listeners.spawn(listener.clone().serve(socket));
            let jobs = start_jobs(&api, options.retention, &mut tasks);
            if matches!(options.storage, Storage::Cluster { .. }) {
                tasks.spawn(async move { controller.leader.keep_lease().await });
            }
            Ok(Self {
                url,
                address,
                metrics_address,
                console_url,
                tls,
                certificate_files: options.certificate,
                listener,
                listeners,
                tasks,
                api,
                drain: options.drain,
                jobs,
                _lock: lock,
            })
        })
    }

    /// The address that tokens hold.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where the API is served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the metrics are served.
    pub fn metrics_address(&self) -> SocketAddr {
        self.metrics_address
    }

    /// Where a browser finds the console.
    pub fn console_url(&self) -> &str {
        &self.console_url
    }

    /// Serves the API on another listener too, such as one in another network namespace.
    pub fn also_serve(&mut self, listener: std::net::TcpListener) -> Result<()> {
        listener.set_nonblocking(true)?;
        self.listeners.spawn(self.listener.clone().serve(TcpListener::from_std(listener)?));
        Ok(())
    }

    /// Reads the operator's certificate and key again, and returns when the new chain expires, or
    /// `None` if the controller uses its own authority. Open connections are not disturbed, and
    /// after an error the old certificate stays in use.
    pub fn reload_certificate(&self) -> Result<Option<Timestamp>> {
        let Some((chain, key)) = &self.certificate_files else { return Ok(None) };
        self.tls.reload(chain, key, self.api.now())?;
        self.api.controller.metrics.certificate_expiry.set(self.tls.expires().as_second());
        Ok(Some(self.tls.expires()))
    }

    /// Finishes the requests that it has, and closes. A batch that takes too long will be sent again.
    pub async fn stop(mut self) -> Result<()> {
        self.api.health.phase.send_replace(Phase::Draining);
        tokio::time::sleep(self.drain).await;
        self.api.health.phase.send_replace(Phase::Closing);
        timeout(SHUTDOWN_TIMEOUT, async { while self.listeners.join_next().await.is_some() {} })
            .await
            .ok();
        self.tasks.shutdown().await;
        timeout(HANDOVER_TIMEOUT, self.jobs.hand_over()).await.ok();
        // No copy of one store from before now passes for the present one.
        timeout(HANDOVER_TIMEOUT, self.api.controller.stores.probe()).await.ok();
        Ok(())
    }
}

/// An administrator's token for some stores, good in this process until it ends.
///
/// It leads to a private copy of the API, so it works whether or not the controller is running,
/// and being able to open the stores is all the permission needed.
pub async fn local_access(storage: impl Into<Storage>) -> Result<Token> {
    serve_privately(storage.into()).await
}

/// Boxed for the same reason as [`Server::start_boxed`].
#[inline(never)]
fn serve_privately(storage: Storage) -> BoxFuture<'static, Result<Token>> {
    Box::pin(async move {
        let listener = TcpListener::bind(("127.0.0.1", 0)).await?;
        let tls = Tls::throwaway()?;
        let token = Token {
            url: format!("https://{}", listener.local_addr()?),
            authority: tls.authority,
            secret: Secret::generate(),
        };
        let controller =
            Controller::open(&storage, MetricLimits::default(), WallClock::default()).await?;
        let api =
            Api::new(controller, Duration::MAX, Limits::default(), Some(token.secret.digest()));
        tokio::spawn(Listener::new(&api, Router::new(), tls).serve(listener));
        Ok(token)
    })
}

fn start_jobs(api: &Api, retention: Option<Duration>, tasks: &mut JoinSet<()>) -> Arc<Jobs> {
    let jobs = Arc::new(api.controller.jobs(api.peers_fetch_every(), retention));
    let running = jobs.clone();
    tasks.spawn(async move { running.run().await });
    jobs
}

/// The usual backlog of 128 would overflow whenever a fleet calls together.
fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Makes the writes of a start, and returns the job that keeps trying whether the stores take
/// writes. A controller serves reads without them, so that job makes up for any that fail.
async fn start_probes(
    controller: Arc<Controller>,
    url: String,
    authority: String,
) -> Result<impl Future<Output = ()>> {
    let before = controller.stores.registry.setting(setting::AUTHORITY).await?;
    if before.as_ref().is_some_and(|before| *before != authority) {
        tracing::warn!(
            "the certificate authority has changed; agents and tokens from before will not trust this controller"
        );
    }
    let mut is_announced = match announce(&controller, &url, &authority).await {
        // On a first start there is nothing to serve.
        Err(error) if before.is_none() => return Err(error),
        announced => announced.is_ok(),
    };
    timeout(FIRST_PROBE_TIMEOUT, controller.stores.probe()).await.ok();
    Ok(async move {
        loop {
            tokio::time::sleep(PROBE_EVERY).await;
            is_announced = is_announced || announce(&controller, &url, &authority).await.is_ok();
            controller.stores.probe().await;
        }
    })
}

/// Stores what tokens are made from, and on first start the keys, so that no read needs a write.
async fn announce(controller: &Controller, url: &str, authority: &str) -> Result<()> {
    let registry = &controller.stores.registry;
    controller.fleet.ensure_key(controller.clock.now()).await?;
    for name in [setting::SESSION_KEY, setting::PSEUDONYM_KEY] {
        registry.secret(name).await?;
    }
    for (name, value) in [(setting::AUTHORITY, authority), (setting::URL, url)] {
        if registry.setting(name).await?.as_deref() != Some(value) {
            registry.put_setting(name, value.to_owned()).await?;
        }
    }
    Ok(())
}

/// For a listener on every address, the first of this machine's that others might reach.
fn reachable(listening: SocketAddr) -> SocketAddr {
    if !listening.ip().is_unspecified() {
        return listening;
    }
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let mut addresses =
        interfaces.filter_map(|interface| Some(interface.address?.as_sockaddr_in()?.ip()));
    let found = addresses.find(|address| !address.is_loopback() && !address.is_link_local());
    SocketAddr::new(found.map_or(IpAddr::from([127, 0, 0, 1]), IpAddr::from), listening.port())
}

fn host_of(url: &str) -> Result<String> {
    let uri: Uri = url.parse().with_context(|| format!("{url:?} is not a URL"))?;
    ensure!(uri.scheme_str() == Some("https"), "{url:?} must begin with https://");
    Ok(uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned())
}
