//! The controller through its real TLS API.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use linegauge_client::{Client, Error};
use linegauge_controller::{Options, Server, local_access};
use linegauge_schemas::api::*;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::plan::Plan;
use linegauge_schemas::record::{Outcome, Reason, Record};
use linegauge_schemas::{Fingerprint, Secret, Token};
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
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(Options::new(folder.path().into())).await.unwrap();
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

    async fn metrics(&self) -> String {
        let mut stream =
            tokio::net::TcpStream::connect(self.server.metrics_address()).await.unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).await.unwrap();
        page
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
        let AssignedPlan { revision, since, zone, yaml, .. } =
            self.instructions().await.0.assignments.remove(0);
        let assignment = Assignment {
            plan: Plan::read_applied(&yaml).unwrap().into(),
            revision,
            zone,
            since,
            until: None,
        };
        let slots = assignment.slots(&self.identity, since, Timestamp::MAX).take(count);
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

#[tokio::test]
async fn a_client_trusts_only_the_authority_in_its_token() {
    let (ours, theirs) = (start().await, start().await);
    let token = ours.token(Role::Admin, "no").await;
    assert!(Client::new(token.clone()).unwrap().agents().await.is_ok());
    let impostor = Client::new(Token { url: theirs.server.url().into(), ..token }).unwrap();
    assert!(impostor.agents().await.unwrap_err().to_string().contains("not from the authority"));
}

async fn serve_with_chain(folder: &Path, chain: String, key: &rcgen::KeyPair) -> Server {
    let (chain_path, key_path) = (folder.join("chain.pem"), folder.join("key.pem"));
    std::fs::write(&chain_path, chain).unwrap();
    std::fs::write(&key_path, key.serialize_pem()).unwrap();
    let mut options = Options::new(folder.into());
    options.certificate = Some((chain_path, key_path));
    Server::start(options).await.unwrap()
}

#[tokio::test]
async fn an_operators_certificate_must_be_from_its_authority_and_for_its_address() {
    let authority = || {
        let mut parameters = rcgen::CertificateParams::default();
        parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        rcgen::CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap())
            .unwrap()
    };
    let (genuine, forger) = (authority(), authority());
    for (name, signer, trusted) in [
        ("127.0.0.1", &genuine, true),
        ("other.example", &genuine, false),
        ("127.0.0.1", &forger, false),
    ] {
        let (folder, key) = (tempfile::tempdir().unwrap(), rcgen::KeyPair::generate().unwrap());
        let certificate = rcgen::CertificateParams::new([name.to_owned()])
            .unwrap()
            .signed_by(&key, signer)
            .unwrap();
        let _server =
            serve_with_chain(folder.path(), certificate.pem() + &genuine.pem(), &key).await;
        let operator = Client::new(local_access(folder.path()).await.unwrap()).unwrap();
        let token = operator
            .create_token(&NewToken { role: Role::Admin, ..NewToken::default() })
            .await
            .unwrap();
        assert_eq!(token.authority, Fingerprint::of(genuine.der()));
        assert_eq!(Client::new(token).unwrap().agents().await.is_ok(), trusted, "{name}");
    }
}

#[tokio::test]
async fn each_token_and_credential_opens_only_its_own_routes() {
    let fixture = start().await;
    let member = fixture.join("a", "no").await;
    let joiner = Client::new(fixture.token(Role::Agent, "no").await).unwrap();
    let peer = Client::new(fixture.token(Role::Peer, "no").await).unwrap();

    assert_eq!(
        peer.peer_keys().await.unwrap().0,
        Vec::from_iter(member.instructions().await.0.peer_key)
    );
    assert_eq!(status(member.client.apply_plan(PLAN).await), 401);
    assert_eq!(status(joiner.agents().await), 403);
    assert_eq!(status(joiner.peer_keys().await), 403);
    assert_eq!(status(joiner.pull(&InstructionsQuery::default(), None).await), 401);
    assert_eq!(status(peer.join(&Join { name: None, credential: Secret::generate() }).await), 403);
    assert_eq!(status(peer.create_token(&NewToken::default()).await), 403);
}

#[tokio::test]
async fn joining_again_is_the_same_agent_and_a_name_cannot_be_taken_over() {
    let fixture = start().await;
    let joiner = Client::new(fixture.token(Role::Agent, "no").await).unwrap();
    let request = Join { name: None, credential: Secret::generate() };
    let (first, again) =
        (joiner.join(&request).await.unwrap(), joiner.join(&request).await.unwrap());
    assert_eq!((&first.name, &first.spread_key), (&again.name, &again.spread_key));
    assert_eq!(
        status(joiner.join(&Join { name: Some(first.name), credential: Secret::generate() }).await),
        409
    );
    assert_eq!(fixture.operator.agents().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_pull_is_conditional_and_follows_revisions_and_labels() {
    let fixture = start().await;
    let (member, other) = (fixture.join("a", "no").await, fixture.join("b", "se").await);
    assert_eq!(fixture.operator.apply_plan(PLAN).await.unwrap().agents, 1);
    let (instructions, version) = member.instructions().await;
    assert_eq!(
        (instructions.assignments[0].yaml.as_str(), instructions.assignments[0].zone.name()),
        (PLAN, "Europe/Oslo")
    );
    assert!(other.instructions().await.0.assignments.is_empty());

    let pull = async || {
        member.client.pull(&InstructionsQuery::default(), Some(&version)).await.unwrap().update
    };
    assert!(!fixture.operator.apply_plan(PLAN).await.unwrap().changed);
    assert!(pull().await.is_none());

    assert_eq!(fixture.operator.apply_plan(&PLAN.replace("1s", "2s")).await.unwrap().revision, 2);
    let [old, new] = &pull().await.unwrap().0.assignments[..] else { panic!() };
    assert_eq!((old.until, new.revision, new.until), (Some(new.since), 2, None));
    let later =
        member.client.pull(&InstructionsQuery { ended_after: old.until }, None).await.unwrap();
    assert_eq!(later.update.unwrap().0.assignments, std::slice::from_ref(new));
    assert_eq!(fixture.operator.plans().await.unwrap()[0].yaml, PLAN);

    let change = LabelChange {
        agent: other.identity.name.clone(),
        set: [("country".parse().unwrap(), "no".into())].into(),
        remove: Vec::new(),
    };
    fixture.operator.change_labels(&change).await.unwrap();
    assert_eq!(other.instructions().await.0.assignments[0].revision, 2);
}

#[tokio::test]
async fn a_bad_plan_never_replaces_a_good_one() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let Err(Error::Refused { status: 422, problems, .. }) =
        fixture.operator.apply_plan(&PLAN.replace("peer: a", "peer: b")).await
    else {
        panic!()
    };
    assert_eq!(problems[0].line, 7);
    assert_eq!(fixture.operator.plans().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_record_sent_twice_changes_nothing_even_across_a_restart() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let mut records = member.first_records(3).await;
    assert_eq!(member.push(&records[..2]).await.stored, 2);

    let fixture = fixture.restart().await;
    let client =
        Client::new(Token { url: fixture.server.url().into(), ..member.token.clone() }).unwrap();
    let original = records.clone();
    records[0].reason = Some(Reason::ClockStep);
    assert_eq!(
        Member { client, ..member }.push(&records).await,
        Receipt { stored: 1, duplicates: 2, rejected: Vec::new() }
    );
    assert_eq!(
        fixture
            .ledger(LedgerQuery { outcome: Some(Outcome::Missed), ..LedgerQuery::default() })
            .await,
        original
    );
    assert!(fixture.metrics().await.contains(
        "linegauge_slots_total{method=\"capacity\",outcome=\"missed\",reason=\"agent-down\"} 3\n"
    ));
}

#[tokio::test]
async fn a_bad_or_foreign_record_is_rejected_and_the_rest_are_kept() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (member, other) = (fixture.join("a", "no").await, fixture.join("b", "no").await);
    let good = json!(member.first_records(1).await[0]);
    let with = |key: &str, value: Value| {
        let mut record = good.clone();
        record[key] = value;
        record
    };
    let batch = [
        json!(other.first_records(1).await[0]),
        json!("nonsense"),
        with("slot", json!("2020-01-01T00:00:00Z")),
        with("outcome", json!("unreported")),
        with("outcome", json!("measured")),
        with("result", json!({ "max_bps": 0 })),
        json!(member.first_records(90_000).await.last()),
        good.clone(),
    ];
    let receipt = member.push(&batch).await;
    assert_eq!(
        (receipt.stored, receipt.rejected.iter().map(|each| each.index).collect()),
        (1, vec![0, 1, 2, 3, 4, 5, 6])
    );
    assert_eq!(
        status(member.client.push(&Batch { records: vec![good; MAX_BATCH_RECORDS + 1] }).await),
        413
    );
}

#[tokio::test]
async fn words_from_a_newer_agent_are_kept_but_do_not_become_labels() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("gateway-17", "no").await;
    let mut sent: Vec<Value> =
        member.first_records(2).await.iter().map(|record| json!(record)).collect();
    for (number, record) in sent.iter_mut().enumerate() {
        record["reason"] = json!(format!("novel-{number}"));
        record["novelty"] = json!([number]);
    }
    member.push(&sent).await;
    assert_eq!(
        json!(
            fixture
                .ledger(LedgerQuery { outcome: Some(Outcome::Missed), ..LedgerQuery::default() })
                .await
        ),
        json!(sent)
    );
    let metrics = fixture.metrics().await;
    assert!(
        metrics.contains("reason=\"other\"} 2\n")
            && metrics.contains("linegauge_agents{last_seen=\"5m\"} 1\n"),
        "{metrics}"
    );
    assert!(!metrics.contains("novel") && !metrics.contains("gateway-17"));
}

#[tokio::test]
async fn a_silent_agents_slots_are_unreported_until_their_records_come() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(2).await;
    wait_until_past(records[1].planned).await;

    let query = LedgerQuery {
        to: Some(records[1].slot + SignedDuration::from_millis(1)),
        ..LedgerQuery::default()
    };
    let outcomes = async || {
        fixture
            .ledger(query.clone())
            .await
            .into_iter()
            .map(|record| (record.id, record.outcome))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        outcomes().await,
        [
            (records[0].id.clone(), Outcome::Unreported),
            (records[1].id.clone(), Outcome::Unreported)
        ]
    );
    member.push(&records[1..]).await;
    assert_eq!(
        outcomes().await,
        [(records[0].id.clone(), Outcome::Unreported), (records[1].id.clone(), Outcome::Missed)]
    );

    // The gauge is worked out at each start, and then once a minute.
    let fixture = fixture.restart().await;
    let gauge = loop {
        match fixture.metrics().await.split_once("linegauge_slots_unreported{method=\"capacity\"} ")
        {
            Some((_, rest)) => break rest.lines().next().unwrap().parse::<usize>().unwrap(),
            None => tokio::task::yield_now().await,
        }
    };
    let listed = fixture
        .ledger(LedgerQuery { outcome: Some(Outcome::Unreported), ..LedgerQuery::default() })
        .await
        .len();
    assert!((1..=listed).contains(&gauge), "{gauge} of {listed}");
}
