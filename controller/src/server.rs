//! Starting a controller: its listeners, its certificate and its housekeeping.

use std::fs::{File, TryLockError};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::Uri;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::{Secret, Token};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_cron_scheduler::JobScheduler;

use crate::housekeeping::Housekeeper;
use crate::http::{self, Api, Door, Limits, Phase};
use crate::leaps::Leaps;
use crate::storage::setting;
use crate::tls::{Authority, Tls};
use crate::{Controller, MetricLimits, Storage};

/// How long requests get to finish when it stops.
const LAST_REQUESTS: Duration = Duration::from_secs(15);
const HANDING_OVER: Duration = Duration::from_secs(3);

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
}

impl Options {
    /// A controller on unused ports of the loopback interface.
    pub fn new(storage: impl Into<Storage>) -> Self {
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        Self {
            storage: storage.into(),
            drain: Duration::ZERO,
            backdate_joins: None,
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
    door: Door,
    doors: JoinSet<()>,
    tasks: JoinSet<()>,
    api: Api,
    drain: Duration,
    housekeeper: Arc<Housekeeper>,
    housekeeping: JobScheduler,
    /// Shows that the folder is in use.
    _lock: Option<File>,
}

impl Server {
    /// Opens the stores, creating what they lack, and starts to serve.
    pub async fn start(options: Options) -> Result<Self> {
        // Each agent keeps a connection, and the usual soft limit is 1024.
        getrlimit(Resource::RLIMIT_NOFILE)
            .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most))
            .ok();
        let bind = |address| listen(address).with_context(|| format!("cannot listen on {address}"));
        let (listener, metrics_listener) = (bind(options.listen)?, bind(options.metrics_listen)?);
        let (address, metrics_address) = (listener.local_addr()?, metrics_listener.local_addr()?);
        let url = options.public_url.unwrap_or_else(|| format!("https://{}", reachable(address)));
        let host = host_of(&url)?;

        let controller = Controller::open(&options.storage, options.metric_limits).await?;
        let lock = options.storage.folder().map(File::open).transpose()?;
        let is_moving =
            |folder: &File| matches!(folder.try_lock_shared(), Err(TryLockError::WouldBlock));
        ensure!(!lock.as_ref().is_some_and(is_moving), "its folder is being moved to a cluster");
        let tls = match &options.certificate {
            Some((chain, key)) => Tls::from_files(chain, key)?,
            None => Tls::from_own_authority(
                &Authority::find(options.storage.folder(), &controller.registry).await?,
                &host,
            )?,
        };
        announce(&controller, &url, &tls).await?;

        let mut api = Api::new(controller.clone(), options.pull_every, options.limits, None);
        api.backdate_joins = options.backdate_joins;
        let housekeeper = Arc::new(Housekeeper {
            name: Secret::generate().digest(),
            controller,
            retention: options.retention,
            leaps: Leaps::new(Timestamp::now(), std::time::Instant::now()).into(),
            peers_fetch_every: api.peers_fetch_every(),
            next_census: Default::default(),
        });
        let (mut tasks, mut console_url) = (JoinSet::new(), url.clone());
        if let Some(address) = options.console_listen {
            let listener = bind(address)?;
            console_url = format!("http://{}", listener.local_addr()?);
            tasks.spawn(http::serve_console(listener, api.clone()));
        }
        let (door, mut doors) = (Door::new(api.clone(), tls), JoinSet::new());
        doors.spawn(door.clone().serve(listener));
        tasks.spawn(http::serve_metrics(metrics_listener, api.clone()));
        tasks.spawn(housekeeper.clone().keep_noting_calls());
        match options.storage {
            Storage::Cluster { .. } => tasks.spawn(housekeeper.clone().keep_lease()),
            _ => tasks.spawn(housekeeper.clone().do_rounds()),
        };
        let (housekeeping, drain) = (housekeeper.clone().schedule().await?, options.drain);
        Ok(Self {
            url,
            address,
            metrics_address,
            console_url,
            door,
            doors,
            tasks,
            api,
            drain,
            housekeeper,
            housekeeping,
            _lock: lock,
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
        self.doors.spawn(self.door.clone().serve(TcpListener::from_std(listener)?));
        Ok(())
    }

    /// Finishes the requests that it has, and closes. A batch that takes too long will be sent again.
    pub async fn stop(mut self) -> Result<()> {
        self.api.health.phase.send_replace(Phase::Draining);
        tokio::time::sleep(self.drain).await;
        self.api.health.phase.send_replace(Phase::Closing);
        timeout(LAST_REQUESTS, async { while self.doors.join_next().await.is_some() {} })
            .await
            .ok();
        self.tasks.shutdown().await;
        timeout(HANDING_OVER, self.housekeeper.hand_over()).await.ok();
        Ok(self.housekeeping.shutdown().await?)
    }
}

/// An administrator's token for some stores, good in this process until it ends.
///
/// It leads to a private copy of the API, so it works whether or not the controller is running,
/// and being able to open the stores is all the permission needed.
pub async fn local_access(storage: impl Into<Storage>) -> Result<Token> {
    let listener = TcpListener::bind(("127.0.0.1", 0)).await?;
    let tls = Tls::throwaway()?;
    let token = Token {
        url: format!("https://{}", listener.local_addr()?),
        authority: tls.authority,
        secret: Secret::generate(),
    };
    let controller = Controller::open(&storage.into(), MetricLimits::default()).await?;
    let api = Api::new(controller, Duration::MAX, Limits::default(), Some(token.secret.digest()));
    tokio::spawn(Door::new(api, tls).serve(listener));
    Ok(token)
}

/// The usual backlog of 128 would overflow whenever a fleet calls together.
fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Stores what tokens are made from, and on first start the key that agents show to peers.
async fn announce(controller: &Controller, url: &str, tls: &Tls) -> Result<()> {
    let registry = &controller.registry;
    let authority = tls.authority.to_string();
    if registry.setting(setting::AUTHORITY).await?.is_some_and(|before| before != authority) {
        tracing::warn!(
            "the certificate authority has changed; agents and tokens from before will not trust this controller"
        );
    }
    let keys = controller.key_ring().await?;
    if keys.issued().is_none() {
        controller.add_key(&keys, SignedDuration::ZERO, Timestamp::now()).await?;
    }
    registry.put_setting(setting::AUTHORITY, authority).await?;
    registry.put_setting(setting::URL, url.to_owned()).await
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
