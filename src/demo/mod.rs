//! `linegauge demo`: a whole fleet in one process, with real packets and real databases.

mod browser;
mod topology;

use std::collections::HashSet;
use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use jiff::{SignedDuration, Timestamp};
use linegauge_client::Client;
use linegauge_controller::simulation::Simulated;
use linegauge_controller::{Server, local_access};
use linegauge_panel::Panel;
use linegauge_peer::{Access, Peer};
use linegauge_schemas::api::{LedgerQuery, NewToken, Role, RosterQuery};
use linegauge_schemas::record::{Outcome, RecordId};
use linegauge_schemas::units::Interval;
use linegauge_simulator::netns::Namespace;
use linegauge_terminal::{print_json, print_line, stop_signal, summarise};
use tokio::sync::{oneshot, watch};

use browser::Browser;
use topology::{Household, Topology};

/// Ten packets of 1250 bytes at this interval are 3 Mbit/s.
const VIDEO_FRAME: Duration = Duration::from_micros(33_333);

/// A simulated week of history, so that the console and the reports have data to show.
const HISTORY: Panel = Panel { lines: 36, seed: 1, skips_follow_slowness: false };

#[derive(Args)]
pub(crate) struct Demo {
    /// Stop after this long. Default: at Ctrl-C.
    #[arg(long = "for", value_name = "TIME")]
    length: Option<Interval>,
    /// Use loopback even where lines could be emulated.
    #[arg(long)]
    loopback: bool,
    /// Print the console's address without opening it.
    #[arg(long)]
    no_browser: bool,
}

impl Demo {
    pub(crate) fn run(self, json: bool) -> Result<()> {
        let browser = if self.no_browser { None } else { Browser::prepare() };
        let topology = if self.loopback {
            Topology::on_loopback("--loopback was given")
        } else {
            Topology::build()
        };
        crate::block_on(async {
            let stop = stop_signal()?;
            let folder = tempfile::Builder::new().prefix("linegauge-demo-").tempdir()?;
            let mut services = Services::default();
            let result = tokio::select! {
                failed = run_fleet(&topology, folder.path(), &mut services, browser, json) => failed,
                () = tokio::time::sleep(self.length.map_or(Duration::MAX, Interval::get)) => Ok(()),
                () = stop => Ok(()),
            };
            let stopped = services.stop().await;
            folder.close()?;
            eprintln!("\nThe demo has stopped and removed its files.");
            result.and(stopped)
        })
    }
}

/// Starts everything, and then prints records as they reach the controller.
async fn run_fleet(
    topology: &Topology,
    folder: &Path,
    services: &mut Services,
    browser: Option<Browser>,
    json: bool,
) -> Result<()> {
    let data = folder.join("controller");
    HISTORY.run(&Simulated::open(&(&data).into()).await?, Timestamp::now()).await?;
    let mut options = linegauge_controller::Options::new(data.clone());
    options.console_listen = Some(options.listen);
    options.metric_limits.metrics_agents = topology.households.len();
    let server = services.server.insert(Server::start(options).await?);
    let console = server.console_url().to_owned();
    // The controller listens at the same address in every namespace, so its traffic does not cross
    // the lines.
    let address = server.address();
    let metrics = server.metrics_address();
    for namespace in topology.namespaces() {
        server.also_serve(namespace.inside(|| Ok(TcpListener::bind(address)?))?)?;
    }
    let operator = Client::new(local_access(&data).await?)?;

    operator.import_roster(include_bytes!("roster.csv").into(), &RosterQuery::default()).await?;
    let viewer =
        operator.create_token(&NewToken { role: Role::ReadOnly, ..NewToken::default() }).await?;
    let console = format!("{console}/login#token={}", viewer.secret);

    let peer_metrics = TcpListener::bind((address.ip(), 0))?;
    let peer_metrics_address = peer_metrics.local_addr()?;
    let peer = start_peer(topology, &operator, peer_metrics, services).await?;
    for plan in topology.plans() {
        operator.apply_plan(&plan.replace("PEER", &peer)).await?;
    }
    for household in &topology.households {
        start_agent(household, folder, &operator, services).await?;
        if household.is_busy {
            tokio::spawn(stream_video(topology.stream_to(household)?));
        }
    }

    eprintln!("{}\n", topology.description);
    eprintln!(
        "It also has a week of history from {} simulated lines, which is labelled as such.\n",
        HISTORY.lines
    );
    eprintln!("Console:  {console}");
    eprintln!("Metrics:  http://{metrics}/metrics and http://{peer_metrics_address}/metrics");
    eprintln!("Report:   linegauge report --by isp --data {}\n", data.display());
    if let Some(browser) = browser {
        browser.open(&console);
    }
    eprintln!(
        "Records appear as they reach the controller, the first in under a minute. Ctrl-C stops.\n"
    );
    let mut shown = HashSet::new();
    while !services.threads.iter().any(JoinHandle::is_finished) {
        tokio::time::sleep(Duration::from_secs(1)).await;
        show_new_records(&operator, &mut shown, json).await?;
    }
    Ok(())
}

async fn start_peer(
    topology: &Topology,
    operator: &Client,
    metrics: TcpListener,
    services: &mut Services,
) -> Result<String> {
    let token =
        operator.create_token(&NewToken { role: Role::Peer, ..NewToken::default() }).await?;
    let options = linegauge_peer::Options::new(vec![topology.peer_listen()], Access::Fleet(token));
    let (ready, address) = oneshot::channel();
    services.spawn(topology.isp_namespace(), async |stop| {
        let mut peer = Peer::start(options).await?;
        peer.serve_metrics(metrics)?;
        ready.send(peer.addresses()[0].to_string()).ok();
        tokio::select! {
            failed = peer.run() => failed,
            () = stopped(stop) => Ok(()),
        }
    })?;
    address.await.context("the peer did not start")
}

async fn start_agent(
    household: &Household,
    folder: &Path,
    operator: &Client,
    services: &mut Services,
) -> Result<()> {
    let labels =
        [("household".parse()?, if household.is_busy { "busy" } else { "idle" }.to_owned())].into();
    let token =
        operator.create_token(&NewToken { labels, ..NewToken::default() }).await?.to_string();
    let flags = ["--join", &token, "--name", household.name, "--wan", household.wan(), "--data"];
    let flags =
        flags.map(Into::into).into_iter().chain([folder.join(household.name).into()]).collect();
    services
        .spawn(household.namespace(), async |stop| linegauge_agent::run(flags, stopped(stop)).await)
}

/// Sends a constant stream as cross traffic. The viewer never reads it, but its interface counts
/// the packets.
async fn stream_video([source, _viewer]: [UdpSocket; 2]) {
    let mut frames = tokio::time::interval(VIDEO_FRAME);
    while (0..10).all(|_| source.send(&[0; 1222]).is_ok()) {
        frames.tick().await;
    }
}

async fn show_new_records(
    operator: &Client,
    shown: &mut HashSet<RecordId>,
    json: bool,
) -> Result<()> {
    let query = LedgerQuery {
        from: Some(Timestamp::now() - SignedDuration::from_mins(2)),
        ..LedgerQuery::default()
    };
    let mut ledger = operator.ledger(&query).await?;
    while let Some(records) = ledger.next_records().await? {
        for record in records.iter().filter(|record| {
            let is_live = !record.agent.as_str().starts_with("simulated");
            is_live && record.outcome != Outcome::Unreported && shown.insert(record.id.clone())
        }) {
            if json {
                print_json(record)?;
                continue;
            }
            let time = record.slot.strftime("%H:%M:%SZ");
            let outcome = record.outcome.as_str();
            print_line(format_args!(
                "{time}  {:<11}{:<12}{outcome:<14}{}",
                record.agent,
                record.task,
                summarise(record)
            ))?;
        }
    }
    Ok(())
}

/// The running services, which must be stopped on exit.
#[derive(Default)]
struct Services {
    server: Option<Server>,
    threads: Vec<JoinHandle<Result<()>>>,
    stop: watch::Sender<bool>,
}

impl Services {
    /// A namespace belongs to a thread, so each part gets a thread and a runtime of its own.
    fn spawn(
        &mut self,
        namespace: Option<&Namespace>,
        part: impl AsyncFnOnce(watch::Receiver<bool>) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let stop = self.stop.subscribe();
        let start = || {
            Ok(thread::spawn(|| {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()?
                    .block_on(part(stop))
            }))
        };
        self.threads.push(match namespace {
            Some(namespace) => namespace.inside(start)?,
            None => start()?,
        });
        Ok(())
    }

    async fn stop(self) -> Result<()> {
        self.stop.send_replace(true);
        let ended = self
            .threads
            .into_iter()
            .map(|thread| thread.join().map_err(|_| anyhow!("a part of the demo crashed"))?);
        let ended: Vec<Result<()>> = ended.collect();
        if let Some(server) = self.server {
            server.stop().await?;
        }
        ended.into_iter().collect()
    }
}

async fn stopped(mut stop: watch::Receiver<bool>) {
    stop.wait_for(|stop| *stop).await.ok();
}
