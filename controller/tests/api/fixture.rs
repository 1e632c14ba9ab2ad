//! A controller with an operator and agents.

use super::*;

pub(crate) const PLAN: &str = "
version: 1
name: panel
agents: { country: no }
timezone: Europe/Oslo
peers: { a: peer.invalid }
tasks: { down: { method: capacity, peer: a } }
schedules: { s: { every: 1s, spread: 0, run: down } }
";

pub(crate) struct Fixture {
    pub(crate) folder: tempfile::TempDir,
    pub(crate) storage: Storage,
    pub(crate) server: Server,
    pub(crate) operator: Client,
}

pub(crate) struct Member {
    pub(crate) client: Client,
    pub(crate) token: Token,
    pub(crate) identity: Identity,
}

pub(crate) async fn start() -> Fixture {
    start_with(|_| {}).await
}

/// On the back end under test.
pub(crate) async fn start_with(adjust: impl FnOnce(&mut Options)) -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    let storage = backend().storage(folder.path());
    Fixture::on(folder, storage, adjust).await
}

pub(crate) async fn start_in(
    folder: tempfile::TempDir,
    adjust: impl FnOnce(&mut Options),
) -> Fixture {
    let storage = folder.path().into();
    Fixture::on(folder, storage, adjust).await
}

impl Fixture {
    pub(crate) async fn on(
        folder: tempfile::TempDir,
        storage: Storage,
        adjust: impl FnOnce(&mut Options),
    ) -> Self {
        let mut options = Options::new(storage.clone());
        adjust(&mut options);
        let server = Server::start(options).await.unwrap();
        let operator = Client::new(local_access(storage.clone()).await.unwrap()).unwrap();
        Self { folder, storage, server, operator }
    }

    /// Another controller of the same cluster.
    pub(crate) async fn beside(&self) -> Self {
        Self::on(tempfile::tempdir().unwrap(), self.storage.clone(), |options| {
            options.public_url = Some(self.server.url().into())
        })
        .await
    }

    /// The name of its table in ClickHouse.
    pub(crate) fn table(&self) -> String {
        let Storage::Cluster { records, .. } = &self.storage else { unreachable!() };
        format!("{}.records_1", records.split(['/', '?']).nth(3).unwrap())
    }

    /// Asks ClickHouse itself.
    pub(crate) fn query(&self, sql: &str) -> String {
        let sql = sql.replace("TABLE_NAME", &self.table());
        match backend() {
            Backend::Chdb(_, engine) => engine.query(&sql).unwrap(),
            Backend::Cluster(cluster) => cluster.query(0, &sql).unwrap(),
            Backend::Sqlite => unreachable!(),
        }
    }

    pub(crate) fn stored_rows(&self) -> u32 {
        let Storage::Folder(folder) = &self.storage else {
            return self.query("SELECT count() FROM TABLE_NAME").parse().unwrap();
        };
        let database = rusqlite::Connection::open(folder.join("records.db")).unwrap();
        database.query_row("SELECT count(*) FROM bodies", (), |row| row.get(0)).unwrap()
    }

    pub(crate) async fn token(&self, role: Role, country: &str) -> Token {
        self.operator
            .create_token(&NewToken {
                role,
                labels: [("country".parse().unwrap(), country.into())].into(),
                ..NewToken::default()
            })
            .await
            .unwrap()
    }

    pub(crate) async fn join(&self, name: &str, country: &str) -> Member {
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

    pub(crate) async fn ledger(&self, query: LedgerQuery) -> Vec<Record> {
        let (mut ledger, mut all) = (self.operator.ledger(&query).await.unwrap(), Vec::new());
        while let Some(records) = ledger.next_records().await.unwrap() {
            all.extend(records);
        }
        all
    }

    pub(crate) async fn import(&self, roster: &str) -> Result<RosterImported, Error> {
        self.operator.import_roster(roster.into(), &RosterQuery::default()).await
    }

    pub(crate) async fn metrics(&self) -> String {
        exchange(self.server.metrics_address(), "GET /metrics HTTP/1.0\r\n\r\n").await
    }

    /// Whether any of the controller's files has this text in it.
    pub(crate) fn holds(&self, text: &str) -> bool {
        // Closing a database's file would drop this process's locks on it, so another reads it.
        let mut grep = std::process::Command::new("grep");
        grep.args(["-rqFe", text]).arg(self.folder.path()).status().unwrap().success()
    }

    pub(crate) async fn restart(self) -> Self {
        self.restart_with(|_| {}).await
    }

    pub(crate) async fn restart_with(self, adjust: impl FnOnce(&mut Options)) -> Self {
        self.server.stop().await.unwrap();
        Self::on(self.folder, self.storage, adjust).await
    }
}

impl Member {
    /// The same agent, calling another controller.
    pub(crate) fn at(&self, fixture: &Fixture) -> Self {
        let token =
            Token { url: format!("https://{}", fixture.server.address()), ..self.token.clone() };
        Self { client: Client::new(token.clone()).unwrap(), token, identity: self.identity.clone() }
    }

    pub(crate) async fn instructions(&self) -> (Instructions, String) {
        self.client.pull(&InstructionsQuery::default(), None).await.unwrap().update.unwrap()
    }

    /// Missed records for the first slots of the agent's first plan.
    pub(crate) async fn first_records(&self, count: usize) -> Vec<Record> {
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

    pub(crate) async fn push(&self, records: &[impl serde::Serialize]) -> Receipt {
        self.client
            .push(&Batch { records: records.iter().map(|record| json!(record)).collect() })
            .await
            .unwrap()
    }
}

pub(crate) fn status<T: std::fmt::Debug>(answer: Result<T, Error>) -> u16 {
    match answer {
        Err(Error::Refused { status, .. }) => status,
        other => panic!("{other:?}"),
    }
}

pub(crate) async fn wait_until_past(time: Timestamp) {
    while Timestamp::now() <= time {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
}

pub(crate) fn name(text: &str) -> Name {
    text.parse().unwrap()
}

pub(crate) fn missed() -> LedgerQuery {
    LedgerQuery { outcome: Some(Outcome::Missed), ..LedgerQuery::default() }
}

pub(crate) async fn eventually<T>(mut check: impl AsyncFnMut() -> Option<T>) -> T {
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

/// Plain HTTP.
pub(crate) async fn exchange(address: std::net::SocketAddr, request: &str) -> String {
    let (mut stream, mut answer) =
        (tokio::net::TcpStream::connect(address).await.unwrap(), String::new());
    stream.write_all(request.as_bytes()).await.unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    answer
}

/// With the console on a listener without TLS too.
pub(crate) fn with_console(options: &mut Options) {
    options.console_listen = Some(options.listen);
}

impl Fixture {
    pub(crate) fn console_address(&self) -> std::net::SocketAddr {
        self.server.console_url().trim_start_matches("http://").parse().unwrap()
    }

    /// A request for a route under `/v1`, for what the client cannot send.
    pub(crate) fn curl(&self, token: &Token, route: &str) -> std::process::Command {
        let mut curl = std::process::Command::new("curl");
        curl.args(["--silent", "--include", "--noproxy", "*", "--cacert"]);
        curl.arg(self.folder.path().join("authority.crt"));
        curl.args([
            "--oauth2-bearer",
            &token.secret.to_string(),
            &format!("{}/v1/{route}", token.url),
        ]);
        curl
    }

    /// The console's whole answer.
    pub(crate) async fn log_in(&self, secret: &Secret) -> String {
        let form = format!("token={secret}");
        let request =
            format!("POST /login HTTP/1.0\r\nContent-Length: {}\r\n\r\n{form}", form.len());
        exchange(self.console_address(), &request).await
    }
}
