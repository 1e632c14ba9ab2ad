//! Starting a controller: its listeners, its certificate and its housekeeping.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::Uri;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::{Secret, Token};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_cron_scheduler::JobScheduler;

use crate::housekeeping::Housekeeper;
use crate::http::{self, Api, Door, Limits};
use crate::storage::setting;
use crate::tls::Tls;
use crate::{Controller, MetricLimits};

/// How to run a controller.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The folder for its databases and its authority.
    pub data: PathBuf,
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
}

impl Options {
    /// A controller on unused ports of the loopback interface.
    pub fn new(data: PathBuf) -> Self {
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        Self {
            data,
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
    tasks: JoinSet<()>,
    housekeeping: JobScheduler,
}

impl Server {
    /// Opens the data folder, creating what it lacks, and starts to serve.
    pub async fn start(options: Options) -> Result<Self> {
        // Each agent keeps a connection, and the usual soft limit is 1024.
        getrlimit(Resource::RLIMIT_NOFILE)
            .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most))
            .ok();
        let bind = async |address| {
            TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
        };
        let (listener, metrics_listener) =
            (bind(options.listen).await?, bind(options.metrics_listen).await?);
        let (address, metrics_address) = (listener.local_addr()?, metrics_listener.local_addr()?);
        let url = options.public_url.unwrap_or_else(|| format!("https://{}", reachable(address)));
        let host = host_of(&url)?;

        let controller = Controller::open(Some(&options.data), options.metric_limits)?;
        let tls = match &options.certificate {
            Some((chain, key)) => Tls::from_files(chain, key)?,
            None => Tls::from_own_authority(&options.data, &host)?,
        };
        announce(&controller, &url, &tls).await?;

        let api = Api::new(controller.clone(), options.pull_every, options.limits, None);
        let housekeeper = Arc::new(Housekeeper {
            controller: controller.clone(),
            retention: options.retention,
            peers_fetch_every: api.peers_fetch_every(),
            next_census: Default::default(),
        });
        let (mut tasks, mut console_url) = (JoinSet::new(), url.clone());
        if let Some(address) = options.console_listen {
            let listener = bind(address).await?;
            console_url = format!("http://{}", listener.local_addr()?);
            tasks.spawn(http::serve_console(listener, api.clone()));
        }
        let door = Door::new(api, tls);
        tasks.spawn(door.clone().serve(listener));
        tasks.spawn(http::serve_metrics(metrics_listener, controller));
        tasks.spawn(housekeeper.clone().do_rounds());
        let housekeeping = housekeeper.schedule().await?;
        Ok(Self { url, address, metrics_address, console_url, door, tasks, housekeeping })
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
        self.tasks.spawn(self.door.clone().serve(TcpListener::from_std(listener)?));
        Ok(())
    }

    /// Closes every connection. A batch that was not acknowledged will be sent again.
    pub async fn stop(mut self) -> Result<()> {
        self.tasks.shutdown().await;
        Ok(self.housekeeping.shutdown().await?)
    }
}

/// An administrator's token for the data in `folder`, good in this process until it ends.
///
/// It leads to a private copy of the API, so it works whether or not the controller is running,
/// and being able to open the folder is all the permission needed.
pub async fn local_access(folder: &Path) -> Result<Token> {
    let listener = TcpListener::bind(("127.0.0.1", 0)).await?;
    let tls = Tls::throwaway()?;
    let token = Token {
        url: format!("https://{}", listener.local_addr()?),
        authority: tls.authority,
        secret: Secret::generate(),
    };
    let controller = Controller::open(Some(folder), MetricLimits::default())?;
    let api = Api::new(controller, Duration::MAX, Limits::default(), Some(token.secret.digest()));
    tokio::spawn(Door::new(api, tls).serve(listener));
    Ok(token)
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
