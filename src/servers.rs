//! `serve` and `peer`.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use linegauge_controller::Server;
use linegauge_measure::PORT;
use linegauge_peer::{Access, Limits, PortRange};
use linegauge_schemas::Token;
use linegauge_schemas::units::Interval;
use linegauge_terminal::{LogFormat, TokenParser, read_keys, stop_signal};
use tokio::signal::unix::{SignalKind, signal};

use crate::connection::{Connection, https_url};

#[derive(Args)]
pub(crate) struct Serve {
    /// Where agents and operators connect, over TLS.
    #[arg(long, value_name = "IP:PORT", default_value = "0.0.0.0:8443")]
    listen: SocketAddr,
    /// The address that serves /metrics, /healthz and /readyz, without TLS.
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:9464")]
    metrics_listen: SocketAddr,
    /// Serve the console here too, without TLS, for a reverse proxy or a browser on this machine.
    #[arg(long, value_name = "IP:PORT")]
    console_listen: Option<SocketAddr>,
    /// The address to put in tokens. Default: the one that it listens on.
    #[arg(long, value_name = "URL", value_parser = https_url)]
    public_url: Option<String>,
    /// Your own certificate chain in PEM, ending with the CA that agents should trust. SIGHUP
    /// reloads it and its key.
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key in PEM.
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// How often agents ask for changes to their plans.
    #[arg(long, value_name = "TIME", default_value = "30s")]
    pull_every: Interval,
    /// Remove records once they are this old, such as 400d. Default: keep them for ever.
    #[arg(long, value_name = "TIME", value_parser = retention)]
    retention: Option<Duration>,
    /// The drain time: how long to keep serving after a stop signal, with /readyz failing.
    #[arg(long, value_name = "TIME", default_value = "0")]
    drain: Interval,
    /// The log format.
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub(crate) log_format: LogFormat,
    #[command(flatten)]
    limits: linegauge_controller::Limits,
    #[command(flatten)]
    metric_limits: linegauge_controller::MetricLimits,
}

impl Serve {
    pub(crate) async fn run(self, connection: &Connection) -> Result<()> {
        let mut stop = pin!(stop_signal()?);
        let mut hangups = signal(SignalKind::hangup())?;
        let mut options = linegauge_controller::Options::new(connection.storage()?);
        options.listen = self.listen;
        options.metrics_listen = self.metrics_listen;
        options.public_url = self.public_url;
        options.certificate = self.tls_cert.zip(self.tls_key);
        options.pull_every = self.pull_every.get();
        options.retention = self.retention;
        options.drain = self.drain.get();
        options.console_listen = self.console_listen;
        options.metric_limits = self.metric_limits;
        options.limits = self.limits;

        let server = tokio::select! {
            started = Server::start(options) => started?,
            () = &mut stop => return Ok(()),
        };
        tracing::info!("metrics are at http://{}/metrics", server.metrics_address());
        tracing::info!("the console is at {}/", server.console_url());
        tracing::info!("listening on {}; tokens lead to {}", server.address(), server.url());
        loop {
            tokio::select! {
                _ = hangups.recv() => reload(&server),
                () = &mut stop => return server.stop().await,
            }
        }
    }
}

fn reload(server: &Server) {
    match server.reload_certificate() {
        Ok(Some(expires)) => tracing::info!("reloaded the certificate; it expires at {expires}"),
        Ok(None) => tracing::info!("there is nothing to reload without --tls-cert"),
        Err(error) => {
            tracing::error!(error = %format_args!("{error:#}"), "cannot reload the certificate, so the old one stays in use");
        }
    }
}

#[derive(Args)]
pub(crate) struct Peer {
    /// The address to serve on, with ":port" if not 24601. It may be repeated; "::" is every
    /// address of both families.
    #[arg(long, value_name = "IP", default_value = "::", value_parser = address_or_ip)]
    listen: Vec<SocketAddr>,
    /// Leave port 862 alone. Otherwise STAMP probes are reflected there too, where that is allowed.
    #[arg(long)]
    no_stamp_port: bool,
    #[command(flatten)]
    clients: Clients,
    /// Keep test ports within this range, such as 40000-40255.
    #[arg(long, value_name = "FIRST-LAST")]
    ports: Option<PortRange>,
    /// A certificate chain in PEM, for responsiveness clients that have no key.
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key in PEM.
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Serve /metrics here.
    #[arg(long, value_name = "IP:PORT")]
    metrics_listen: Option<SocketAddr>,
    /// The log format.
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub(crate) log_format: LogFormat,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Clients {
    /// Serve the agents of a controller, given a token made with `--role peer`, or @FILE.
    #[arg(long, value_name = "TOKEN",  value_parser = TokenParser)]
    join: Option<Token>,
    /// Serve holders of a key in this file.
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Serve anyone.
    #[arg(long)]
    open: bool,
}

impl Peer {
    pub(crate) async fn run(self) -> Result<()> {
        let stop = stop_signal()?;
        let mut hangups = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            // A responsiveness test's proof of its key is bound to the certificate.
            while hangups.recv().await.is_some() {
                tracing::info!(
                    "a peer reloads nothing; restart it to change its certificate or key file"
                );
            }
        });
        let access = match self.clients {
            Clients { join: Some(token), .. } => Access::Fleet(token),
            Clients { key_file: Some(path), .. } => Access::Keys(read_keys(&path)?),
            Clients { .. } => Access::Open,
        };
        let mut options = linegauge_peer::Options::new(self.listen, access);
        options.stamp_port = !self.no_stamp_port;
        options.limits = self.limits;
        options.ports = self.ports;
        options.certificate = self.tls_cert.zip(self.tls_key);
        options.metrics_listen = self.metrics_listen;
        tokio::select! {
            failed = serve_tests(options) => failed,
            () = stop => Ok(()),
        }
    }
}

async fn serve_tests(options: linegauge_peer::Options) -> Result<()> {
    let mut peer = linegauge_peer::Peer::start(options).await?;
    if let Some(address) = peer.metrics_address() {
        tracing::info!("metrics are at http://{address}/metrics");
    }
    for address in peer.addresses() {
        tracing::info!("listening on {address}");
    }
    peer.run().await
}

/// Refuses under a day: "6m" is six minutes, and would delete nearly every record of a user who
/// meant months.
fn retention(text: &str) -> Result<Duration, String> {
    let length = text.parse::<Interval>().map_err(|error| error.to_string())?.get();
    if length < Duration::from_hours(24) {
        Err("keep records for a day or more; write it like 400d".to_owned())
    } else {
        Ok(length)
    }
}

fn address_or_ip(text: &str) -> Result<SocketAddr, &'static str> {
    let ip = || text.trim_matches(['[', ']']).parse::<IpAddr>().map(|ip| SocketAddr::new(ip, PORT));
    text.parse()
        .or_else(|_| ip())
        .map_err(|_| "write an IP address, such as 192.0.2.1, :: or [::1]:24601")
}
