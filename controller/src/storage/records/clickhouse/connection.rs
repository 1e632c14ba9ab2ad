//! ClickHouse's HTTP interface, on whichever of several servers answers.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use futures_util::future::join_all;
use reqwest::{Client, Url};
use tokio::sync::OnceCell;
use tokio::time::{sleep, timeout};

use crate::storage::trust::{system_roots, trusting};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Less than an agent waits for its receipt.
const TIMEOUT: Duration = Duration::from_secs(90);
/// How long a server has to show that it is alive, if there are others to try.
const PING_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a replica has to catch up with a small table.
const SYNC_TIMEOUT: Duration = Duration::from_secs(5);

/// Settings in the URL take the place of these.
const SETTINGS: [(&str, &str); 9] = [
    // An insert is acknowledged by a replica of each shard, not by a queue on the way there.
    ("insert_distributed_sync", "1"),
    // Every controller writes to and reads from the same replica, unless that is down or behind.
    ("load_balancing", "in_order"),
    ("prefer_localhost_replica", "0"),
    ("max_replica_delay_for_distributed_queries", "2"),
    // An error must not come at the end of what looks like an answer.
    ("wait_end_of_query", "1"),
    ("buffer_size", "16777216"),
    ("max_query_size", "4194304"),
    ("distributed_ddl_task_timeout", "30"),
    // The server's own ten minutes would outlast the agent's wait.
    ("insert_quorum_timeout", "15000"),
];

/// With these, an insert is never acknowledged from memory, whatever the user's profile says. Each
/// is sent only to a server that has it, since an unknown setting is refused.
const NO_ASYNC_INSERT: (&str, &str) = ("async_insert", "0");
const WAIT_FOR_ASYNC_INSERT: (&str, &str) = ("wait_for_async_insert", "1");

struct Server {
    url: Url,
    has_async_insert: OnceCell<bool>,
}

pub(super) struct Connection {
    http: Client,
    servers: Vec<Server>,
    /// The position of the server that answered last.
    working: AtomicUsize,
    pub(super) database: String,
    pub(super) cluster: Option<String>,
}

impl Connection {
    pub(super) fn new(url: &str) -> Result<Self> {
        let usage =
            "write its URL like http://user:password@host-1:8123,host-2:8123/database?cluster=name";
        let (scheme, rest) = url
            .split_once("://")
            .filter(|(scheme, _)| matches!(*scheme, "http" | "https"))
            .context(usage)?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let servers =
            hosts.split(',').map(|host| Url::parse(&format!("{scheme}://{user}{host}{rest}")).ok());
        let mut servers: Vec<Url> = servers.collect::<Option<_>>().context(usage)?;

        let database = Some(servers[0].path().trim_matches('/'))
            .filter(|name| !name.is_empty())
            .unwrap_or("linegauge")
            .to_owned();
        let mut settings: Vec<_> = servers[0].query_pairs().into_owned().collect();
        let cluster = settings
            .extract_if(.., |(name, _)| name == "cluster")
            .last()
            .map(|(_, cluster)| cluster);
        let is_plain = |name: &String| {
            !name.is_empty()
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        };
        ensure!(
            cluster.iter().chain([&database]).all(is_plain),
            "the names of its database and cluster may have letters, digits, _ and -"
        );
        ensure!(
            servers.len() == 1 || cluster.is_some(),
            "several servers must be one cluster; add ?cluster=NAME to its URL"
        );
        let usual =
            SETTINGS.iter().filter(|(name, _)| settings.iter().all(|(given, _)| given != name));
        for server in &mut servers {
            server.set_path("/");
            server.query_pairs_mut().clear().extend_pairs(usual.clone()).extend_pairs(&settings);
        }

        let http =
            Client::builder().tls_backend_preconfigured(trusting(system_roots())?).no_proxy();
        // The server closes an idle connection after 3 s.
        let http = http
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(TIMEOUT)
            .pool_idle_timeout(Duration::from_secs(2))
            .build()?;
        let server = |url| Server { url, has_async_insert: OnceCell::new() };
        let servers = servers.into_iter().map(server).collect();
        Ok(Self { http, servers, working: AtomicUsize::new(0), database, cluster })
    }

    /// The clause that has every server run a statement, if there are several.
    pub(super) fn on_cluster(&self) -> String {
        self.cluster.as_ref().map(|name| format!("ON CLUSTER `{name}`")).unwrap_or_default()
    }

    /// Runs a statement that may safely be run twice.
    pub(super) async fn run(&self, statement: impl Into<Bytes>) -> Result<Bytes> {
        let statement = statement.into();
        self.on_any(|server| self.ask(server, &[], statement.clone()), |_| true).await
    }

    /// Runs a query whose answer is text.
    pub(super) async fn text(&self, query: String) -> Result<String> {
        Ok(str::from_utf8(&self.run(query).await?)?.trim_end().to_owned())
    }

    /// Runs a query on a replica that has fetched all that was written to `table` before now.
    pub(super) async fn run_in_sync(&self, table: &str, query: &str) -> Result<Bytes> {
        let sync_and_ask = |server| async move {
            let sync = self.ask(server, &[], format!("SYSTEM SYNC REPLICA {table}").into());
            let synced = timeout(SYNC_TIMEOUT, sync).await.ok();
            synced.with_context(|| format!("its replica of {table} is behind"))??;
            self.ask(server, &[], query.to_owned().into()).await
        };
        self.on_any(sync_and_ask, |_| true).await
    }

    /// Runs an insert, followed by its rows.
    pub(super) async fn insert(&self, statement: Vec<u8>, settings: &[(&str, &str)]) -> Result<()> {
        let statement = &Bytes::from(statement);
        let insert = |server| async move {
            let mut settings = settings.to_vec();
            if self.has_async_insert(server).await? {
                settings.extend([NO_ASYNC_INSERT, WAIT_FOR_ASYNC_INSERT]);
            }
            self.ask(server, &settings, statement.clone()).await
        };
        self.on_any(insert, |_| true).await.map(drop)
    }

    /// Runs one that waits for every server. A server that is down does it later, so there is no
    /// use in asking another once one has taken it.
    pub(super) async fn alter(&self, statement: String, settings: &[(&str, &str)]) -> Result<()> {
        let alter = |server| self.ask(server, settings, statement.clone().into());
        self.on_any(alter, |error| error.is::<reqwest::Error>()).await.map(drop)
    }

    /// Whether every server in the URL answers.
    pub(super) async fn are_all_up(&self) -> bool {
        join_all(self.servers.iter().map(|server| self.is_up(server))).await.iter().all(|up| *up)
    }

    async fn is_up(&self, server: &Server) -> bool {
        matches!(timeout(PING_TIMEOUT, self.ask(server, &[], "SELECT 1".into())).await, Ok(Ok(_)))
    }

    /// A statement may rightly take long, so a server counts as silent only if it leaves another
    /// request unanswered as well.
    async fn silence(&self, server: &Server) {
        let ping = || timeout(PING_TIMEOUT, self.ask(server, &[], "SELECT 1".into()));
        sleep(PING_TIMEOUT).await;
        while ping().await.is_ok() {
            sleep(PING_TIMEOUT).await;
        }
    }

    async fn has_async_insert(&self, server: &Server) -> Result<bool> {
        let query = "SELECT name FROM system.settings WHERE name = 'async_insert'";
        let ask = || async { anyhow::Ok(!self.ask(server, &[], query.into()).await?.is_empty()) };
        server.has_async_insert.get_or_try_init(ask).await.copied()
    }

    async fn on_any<'a, F: Future<Output = Result<Bytes>>>(
        &'a self,
        attempt: impl Fn(&'a Server) -> F,
        may_go_on: fn(&anyhow::Error) -> bool,
    ) -> Result<Bytes> {
        let first = self.working.load(Ordering::Relaxed);
        let mut failure = None;
        for position in (first..self.servers.len()).chain(0..first) {
            let server = &self.servers[position];
            let origin = server.url.origin().ascii_serialization();
            let outcome = tokio::select! {
                biased;
                outcome = attempt(server) => outcome,
                () = self.silence(server), if self.servers.len() > 1 => {
                    failure.get_or_insert_with(|| anyhow!("{origin} has stopped answering"));
                    continue;
                }
            };
            match outcome {
                Ok(answer) => {
                    self.working.store(position, Ordering::Relaxed);
                    return Ok(answer);
                }
                Err(error) if !may_go_on(&error) => return Err(error),
                // A server's refusal says more than that another is down.
                Err(error) if failure.is_some() && error.is::<reqwest::Error>() => {}
                Err(error) => failure = Some(error.context(origin)),
            }
        }
        Err(failure.context("it has no server")?)
    }

    /// `settings` take the place of the URL's.
    async fn ask(
        &self,
        server: &Server,
        settings: &[(&str, &str)],
        statement: Bytes,
    ) -> Result<Bytes> {
        let mut url = server.url.clone();
        let others = server.url.query_pairs();
        let others = others.filter(|(name, _)| settings.iter().all(|(own, _)| own != name));
        url.query_pairs_mut().clear().extend_pairs(others).extend_pairs(settings);
        let request = self.http.post(url).body(statement);
        let response = request.send().await.map_err(reqwest::Error::without_url)?;
        if response.status().is_success() {
            return Ok(response.bytes().await.map_err(reqwest::Error::without_url)?);
        }
        let status = response.status();
        let text = response.text().await.unwrap_or_default();
        Err(anyhow!("{status}: {:.500}", text.lines().next().unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_names_servers_a_database_a_cluster_and_settings() {
        let Connection { servers, database, cluster, .. } =
            Connection::new("https://u:p%40@a:1,[::1]:2/lines?cluster=main&load_balancing=random")
                .unwrap();
        assert_eq!(
            (database.as_str(), cluster.as_deref(), servers.len()),
            ("lines", Some("main"), 2)
        );
        let second = servers[1].url.as_str();
        assert!(
            second.starts_with("https://u:p%40@[::1]:2/?")
                && second.ends_with("&load_balancing=random")
        );
        assert!(!second.contains("in_order") && !second.contains("cluster="));
    }

    #[test]
    fn a_mistake_is_refused_without_repeating_the_password() {
        for url in [
            "u:secret@host",
            "http://u:secret@a:port",
            "http://u:secret@a,/db",
            "http://u:secret@a/x;y",
            "http://u:secret@a,b/db",
        ] {
            assert!(!format!("{:#}", Connection::new(url).err().unwrap()).contains("secret"));
        }
    }
}
