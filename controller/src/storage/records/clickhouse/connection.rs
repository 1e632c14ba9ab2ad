//! ClickHouse's HTTP interface, on whichever of several servers answers.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use reqwest::{Client, Url};

use crate::storage::system_trust;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Less than an agent waits for its receipt.
const TIMEOUT: Duration = Duration::from_secs(90);

/// Settings in the URL take the place of these.
const SETTINGS: [(&str, &str); 8] = [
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
];

pub(super) struct Connection {
    http: Client,
    servers: Vec<Url>,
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

        let http = Client::builder().tls_backend_preconfigured(system_trust()?).no_proxy();
        // The server closes an idle connection after 3 s.
        let http = http
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(TIMEOUT)
            .pool_idle_timeout(Duration::from_secs(2))
            .build()?;
        Ok(Self { http, servers, working: AtomicUsize::new(0), database, cluster })
    }

    /// Runs a statement that may safely be run twice, followed by any data that it takes.
    pub(super) async fn run(&self, statement: impl Into<Bytes>) -> Result<Bytes> {
        self.run_on_any(statement.into(), |_| true).await
    }

    /// Runs one that waits for every server. A server that is down does it later, so there is no
    /// use in asking another once one has taken it.
    pub(super) async fn alter(&self, statement: String) -> Result<()> {
        self.run_on_any(statement.into(), |error| error.is::<reqwest::Error>()).await.map(drop)
    }

    async fn run_on_any(
        &self,
        statement: Bytes,
        may_go_on: fn(&anyhow::Error) -> bool,
    ) -> Result<Bytes> {
        let first = self.working.load(Ordering::Relaxed);
        let mut failure = None;
        for position in (first..self.servers.len()).chain(0..first) {
            match self.ask(&self.servers[position], statement.clone()).await {
                Ok(answer) => {
                    self.working.store(position, Ordering::Relaxed);
                    return Ok(answer);
                }
                Err(error) if !may_go_on(&error) => return Err(error),
                Err(error) => {
                    failure =
                        Some(error.context(self.servers[position].origin().ascii_serialization()))
                }
            }
        }
        Err(failure.context("it has no server")?)
    }

    async fn ask(&self, server: &Url, statement: Bytes) -> Result<Bytes> {
        let response = self
            .http
            .post(server.clone())
            .body(statement)
            .send()
            .await
            .map_err(reqwest::Error::without_url)?;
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
        let second = servers[1].as_str();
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
