//! The controller through its real TLS API.

mod custody;
mod ledger;
mod limits;
mod metrics;
mod orders;
mod publishing;
mod trust;

use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use linegauge_client::{Client, Error};
use linegauge_controller::{Options, Server, local_access};
use linegauge_schemas::api::*;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::record::{Outcome, Reason, Record};
use linegauge_schemas::{Fingerprint, Name, Secret, Token};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const PLAN: &str = "
version: 1
name: panel
agents: { country: no }
timezone: Europe/Oslo
peers: { a: peer.invalid }
tasks: { down: { method: capacity, peer: a } }
schedules: { s: { every: 1s, spread: 0, run: down } }
";

struct Fixture {
    folder: tempfile::TempDir,
    server: Server,
    operator: Client,
}

struct Member {
    client: Client,
    token: Token,
    identity: Identity,
}

async fn start() -> Fixture {
    start_in(tempfile::tempdir().unwrap(), |_| {}).await
}

async fn start_in(folder: tempfile::TempDir, adjust: impl FnOnce(&mut Options)) -> Fixture {
    let mut options = Options::new(folder.path().into());
    adjust(&mut options);
    let server = Server::start(options).await.unwrap();
    let operator = Client::new(local_access(folder.path()).await.unwrap()).unwrap();
    Fixture { folder, server, operator }
}

impl Fixture {
    async fn token(&self, role: Role, country: &str) -> Token {
        self.operator
            .create_token(&NewToken {
                role,
                labels: [("country".parse().unwrap(), country.into())].into(),
                ..NewToken::default()
            })
            .await
            .unwrap()
    }

    async fn join(&self, name: &str, country: &str) -> Member {
        let token = self.token(Role::Agent, country).await;
        let request = Join { name: name.parse().ok(), credential: Secret::generate() };
        let Joined { name, spread_key } =
            Client::new(token.clone()).unwrap().join(&request).await.unwrap();
        let token = Token { secret: request.credential, ..token };
        Member {
            client: Client::new(token.clone()).unwrap(),
            token,
            identity: Identity { name, spread_key },
        }
    }

    async fn ledger(&self, query: LedgerQuery) -> Vec<Record> {
        let (mut ledger, mut all) = (self.operator.ledger(&query).await.unwrap(), Vec::new());
        while let Some(records) = ledger.next_records().await.unwrap() {
            all.extend(records);
        }
        all
    }

    async fn import(&self, roster: &str) -> Result<RosterImported, Error> {
        self.operator.import_roster(roster.into(), &RosterQuery::default()).await
    }

    async fn metrics(&self) -> String {
        let mut stream =
            tokio::net::TcpStream::connect(self.server.metrics_address()).await.unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).await.unwrap();
        page
    }

    /// Whether any of the controller's files has this text in it.
    fn holds(&self, text: &str) -> bool {
        // Closing a database's file would drop this process's locks on it, so another reads it.
        let mut grep = std::process::Command::new("grep");
        grep.args(["-rqFe", text]).arg(self.folder.path()).status().unwrap().success()
    }

    async fn restart(self) -> Self {
        self.server.stop().await.unwrap();
        Self {
            server: Server::start(Options::new(self.folder.path().into())).await.unwrap(),
            ..self
        }
    }
}

impl Member {
    async fn instructions(&self) -> (Instructions, String) {
        self.client.pull(&InstructionsQuery::default(), None).await.unwrap().update.unwrap()
    }

    /// Missed records for the first slots of the agent's first plan.
    async fn first_records(&self, count: usize) -> Vec<Record> {
        let assignment = self.instructions().await.0.assignments.remove(0).read().unwrap();
        let slots = assignment.slots(&self.identity, assignment.since, Timestamp::MAX).take(count);
        slots
            .map(|slot| {
                assignment.record(
                    &self.identity.name,
                    &slot,
                    Outcome::Missed,
                    Some(Reason::AgentDown),
                )
            })
            .collect()
    }

    async fn push(&self, records: &[impl serde::Serialize]) -> Receipt {
        self.client
            .push(&Batch { records: records.iter().map(|record| json!(record)).collect() })
            .await
            .unwrap()
    }
}

fn status<T: std::fmt::Debug>(answer: Result<T, Error>) -> u16 {
    match answer {
        Err(Error::Refused { status, .. }) => status,
        other => panic!("{other:?}"),
    }
}

async fn wait_until_past(time: Timestamp) {
    while Timestamp::now() <= time {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn missed() -> LedgerQuery {
    LedgerQuery { outcome: Some(Outcome::Missed), ..LedgerQuery::default() }
}

async fn eventually<T>(mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let looking = async {
        loop {
            match check().await {
                Some(found) => return found,
                None => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
            }
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(90), looking).await.unwrap()
}
