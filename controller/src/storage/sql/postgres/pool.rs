//! Connections to whichever of PostgreSQL's hosts answers and takes writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_postgres::{Client, Error, NoTls};

use super::url::{self, Host};

const MAX_CONNECTIONS: usize = 16;
/// How long a caller waits for its turn at a connection.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long it is taken on trust that a connection's host is still the primary.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    sessions: managed::Pool<Hosts>,
    timeout: Duration,
}

impl Pool {
    pub(super) fn new(url: &str) -> Result<Self> {
        let all: Vec<_> = url::hosts(url)?.into_iter().map(Arc::new).collect();
        let timeout = QUEUE_TIMEOUT + all.iter().map(|host| host.timeout).sum::<Duration>();
        let hosts = Hosts { all, primary: AtomicUsize::new(0) };
        let sessions = managed::Pool::builder(hosts).max_size(MAX_CONNECTIONS).build()?;
        Ok(Self { sessions, timeout })
    }

    pub(super) async fn get(&self) -> Result<Object<Hosts>> {
        match timeout(self.timeout, self.sessions.get()).await {
            Ok(Ok(session)) => Ok(session),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            Ok(Err(error)) => bail!("{error}"),
            Err(_) => bail!("no connection to PostgreSQL came free in {:?}", self.timeout),
        }
    }
}

pub(super) struct Hosts {
    all: Vec<Arc<Host>>,
    /// The position of the host to try first.
    primary: AtomicUsize,
}

impl Hosts {
    /// Has the next host tried first, unless a caller has moved on already.
    fn pass_over(&self, position: usize) {
        let next = (position + 1) % self.all.len();
        self.primary.compare_exchange(position, next, Relaxed, Relaxed).ok();
    }
}

impl managed::Manager for Hosts {
    type Type = Session;
    type Error = anyhow::Error;

    async fn create(&self) -> Result<Session> {
        let first = self.primary.load(Relaxed);
        let mut failures = Vec::new();
        for position in (first..self.all.len()).chain(0..first) {
            let host = &self.all[position];
            let attempt = async {
                let mut session = Session::open(host, position).await?;
                session.check().await.map(|()| session)
            };
            match in_time(host, attempt).await {
                Ok(session) => {
                    self.primary.store(position, Relaxed);
                    return Ok(session);
                }
                Err(error) => failures.push(format!("{}: {error:#}", host.name)),
            }
            self.pass_over(position);
        }
        Err(anyhow!(failures.join("; ")))
    }

    async fn recycle(&self, session: &mut Session, _: &Metrics) -> RecycleResult<anyhow::Error> {
        let is_elsewhere = session.position != self.primary.load(Relaxed);
        if is_elsewhere || session.is_in_transaction || session.client.is_closed() {
            return Err(RecycleError::message("it is of no more use"));
        }
        if session.checked.elapsed() >= CHECK_INTERVAL {
            let checked = in_time(&self.all[session.position], session.check()).await;
            checked.inspect_err(|_| self.pass_over(session.position))?;
        }
        Ok(())
    }
}

async fn in_time<T>(host: &Host, work: impl Future<Output = Result<T>>) -> Result<T> {
    let finished = timeout(host.timeout, work).await.ok();
    finished.with_context(|| format!("no answer in {:?}", host.timeout))?
}

/// A connection.
pub(super) struct Session {
    pub(super) client: Client,
    /// If this is left set, as by a panic, the connection is not used again.
    pub(super) is_in_transaction: bool,
    host: Arc<Host>,
    position: usize,
    checked: Instant,
    socket: AbortHandle,
}

impl Session {
    async fn open(host: &Arc<Host>, position: usize) -> Result<Self, Error> {
        let (client, task) = match host.tls.clone() {
            Some(tls) => {
                let (client, socket) = host.config.connect(tls).await?;
                (client, tokio::spawn(socket))
            }
            None => {
                let (client, socket) = host.config.connect(NoTls).await?;
                (client, tokio::spawn(socket))
            }
        };
        Ok(Self {
            client,
            is_in_transaction: false,
            host: host.clone(),
            position,
            checked: Instant::now(),
            socket: task.abort_handle(),
        })
    }

    /// libpq asks this only as it connects, but a connection can outlast a failover.
    async fn check(&mut self) -> Result<()> {
        let answer = self.client.query_typed_one("SHOW transaction_read_only", &[]).await?;
        ensure!(answer.try_get::<_, &str>(0)? == "off", "it is read-only, as a standby is");
        self.checked = Instant::now();
        Ok(())
    }

    /// Waits for a statement. That may rightly take long, so it is given up only if the host leaves
    /// a new connection unanswered as well.
    pub(super) async fn unless_silent<T>(
        &self,
        statement: impl Future<Output = Result<T, Error>>,
    ) -> Result<T> {
        let host = &self.host;
        let silence = async {
            sleep(host.timeout).await;
            while timeout(host.timeout, Self::open(host, self.position)).await.is_ok() {
                sleep(host.timeout).await;
            }
        };
        tokio::select! {
            biased;
            answer = statement => Ok(answer?),
            () = silence => {
                self.socket.abort();
                bail!("PostgreSQL at {} has stopped answering", host.name)
            }
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.socket.abort();
    }
}
