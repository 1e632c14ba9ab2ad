//! Starting a controller: its listeners, its certificate and its housekeeping.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::Router;
use axum::http::Uri;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use jiff::Timestamp;
use linegauge_schemas::{Secret, Token};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_cron_scheduler::{Job, JobScheduler};

use crate::Controller;
use crate::http::{self, Api, setting};
use crate::tls::Tls;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);

/// Longer than the usual time between pulls, so that an agent keeps its connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(75);

/// Seconds, minutes, hours, day, month, weekday.
const EVERY_MINUTE: &str = "0 * * * * *";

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
    /// The address to put in tokens. Default: the one that it listens on.
    pub public_url: Option<String>,
    /// The operator's certificate chain and key, in place of the controller's own authority.
    pub certificate: Option<(PathBuf, PathBuf)>,
    /// How often agents ask for changes to their plans.
    pub pull_every: Duration,
}

impl Options {
    /// A controller on unused ports of the loopback interface.
    pub fn new(data: PathBuf) -> Self {
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        Self {
            data,
            listen: loopback,
            metrics_listen: loopback,
            public_url: None,
            certificate: None,
            pull_every: Duration::from_secs(30),
        }
    }
}

/// A running controller.
pub struct Server {
    url: String,
    address: SocketAddr,
    metrics_address: SocketAddr,
    router: Router,
    tls: Tls,
    tasks: JoinSet<()>,
    housekeeping: JobScheduler,
}

impl Server {
    /// Opens the data folder, creating what it lacks, and starts to serve.
    pub async fn start(options: Options) -> Result<Self> {
        let bind = async |address| {
            TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
        };
        let (listener, metrics_listener) =
            (bind(options.listen).await?, bind(options.metrics_listen).await?);
        let (address, metrics_address) = (listener.local_addr()?, metrics_listener.local_addr()?);
        let url = options.public_url.unwrap_or_else(|| format!("https://{}", reachable(address)));
        let host = host_of(&url)?;

        let controller = Controller::open(&options.data)?;
        let tls = match &options.certificate {
            Some((chain, key)) => Tls::from_files(chain, key)?,
            None => Tls::from_own_authority(&options.data, &host)?,
        };
        announce(&controller, &url, &tls).await?;

        let router = http::router(Api {
            controller: controller.clone(),
            pull_every: options.pull_every,
            local_admin: None,
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(serve(listener, tls.clone(), router.clone()));
        tasks.spawn(http::serve_metrics(metrics_listener, controller.clone()));
        tasks.spawn(keep_house(controller.clone()));
        let housekeeping = schedule_housekeeping(controller).await?;
        Ok(Self { url, address, metrics_address, router, tls, tasks, housekeeping })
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

    /// Serves the API on another listener too, such as one in another network namespace.
    pub fn also_serve(&mut self, listener: std::net::TcpListener) -> Result<()> {
        listener.set_nonblocking(true)?;
        self.tasks.spawn(serve(
            TcpListener::from_std(listener)?,
            self.tls.clone(),
            self.router.clone(),
        ));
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
    let api = Api {
        controller: Controller::open(folder)?,
        pull_every: Duration::MAX,
        local_admin: Some(token.secret.digest()),
    };
    tokio::spawn(serve(listener, tls, http::router(api)));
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
    registry.put_setting(setting::PEER_KEY, Secret::generate().to_string(), false).await?;
    registry.put_setting(setting::AUTHORITY, authority, true).await?;
    registry.put_setting(setting::URL, url.to_owned(), true).await
}

async fn serve(listener: TcpListener, tls: Tls, router: Router) {
    let mut connections = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, from)) => {
                let conversation = converse(stream, tls.clone(), router.clone());
                connections.spawn(async move {
                    conversation.await.unwrap_or_else(|error| tracing::debug!("{from}: {error:#}"))
                });
            }
            // Usually the process is out of file descriptors, and must wait for some to close.
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
        while connections.try_join_next().is_some() {}
    }
}

async fn converse(stream: TcpStream, tls: Tls, router: Router) -> Result<()> {
    stream.set_nodelay(true)?;
    let stream = tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.acceptor.accept(stream)).await??;
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
    Ok(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).await?)
}

async fn schedule_housekeeping(controller: Arc<Controller>) -> Result<JobScheduler> {
    let scheduler = JobScheduler::new().await?;
    let busy = Arc::new(tokio::sync::Mutex::new(()));
    let job = Job::new_async(EVERY_MINUTE, move |_, _| {
        let (controller, turn) = (controller.clone(), busy.clone().try_lock_owned());
        Box::pin(async move {
            if let Ok(_turn) = turn {
                keep_house(controller).await;
            }
        })
    })?;
    scheduler.add(job).await?;
    scheduler.start().await?;
    Ok(scheduler)
}

async fn keep_house(controller: Arc<Controller>) {
    if let Err(error) = controller.count_unreported(Timestamp::now()).await {
        tracing::error!("cannot count the unreported slots: {error:#}");
    }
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
