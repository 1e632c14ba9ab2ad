//! Simulated agents that go through the real TLS API, each on a connection of its own: they join,
//! pull, push a backlog, and retry as real ones do.

mod records;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::{SignedDuration, Timestamp};
use linegauge_client::{Client, Error};
use linegauge_controller::simulation::Simulated;
use linegauge_schemas::api::{InstructionsQuery, Join, Joined, NewToken};
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_schemas::record::Outcome;
use linegauge_schemas::{Secret, Token};

pub use linegauge_panel::made_up_result;

/// The plan that they follow.
pub const PLAN: &str = include_str!("plan.yaml");
/// As many as a real agent sends at once.
pub const BATCH_RECORDS: usize = 200;

const SLOTS_A_DAY: usize = 29;
/// One slot in this many is never reported, and one batch in this many is sent again, as if its
/// receipt had been lost.
const FAULT_ONE_IN: usize = 50;
/// A controller that takes nothing from an agent for this long has failed.
const RETRY_TIMEOUT: Duration = Duration::from_mins(20);

/// How large a fleet is, and how it calls.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Size {
    /// How many agents.
    #[arg(long, value_name = "N", default_value_t = 1000)]
    pub agents: usize,
    /// How many records they deliver in all.
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    pub records: usize,
    /// How many agents deliver at once.
    #[arg(long, value_name = "N", default_value_t = 32)]
    pub at_once: usize,
}

impl Size {
    /// When the agents must have joined, to have that many slots by now.
    pub fn began(&self) -> Timestamp {
        let slots = self.records.div_ceil(self.agents) * FAULT_ONE_IN / (FAULT_ONE_IN - 1);
        Timestamp::now() - SignedDuration::from_hours((24 * slots / SLOTS_A_DAY + 8) as i64)
    }

    fn records_of(&self, agent: usize) -> usize {
        self.records / self.agents + usize::from(agent < self.records % self.agents)
    }
}

/// A fleet that has joined.
pub struct Fleet {
    size: Size,
    began: Timestamp,
    /// The controllers. Each call goes to the next, as behind a load balancer.
    urls: Vec<String>,
    turn: AtomicUsize,
    members: Vec<(Identity, Token)>,
    /// What has happened so far.
    pub progress: Progress,
}

/// Counts of calls.
#[derive(Debug, Default)]
pub struct Progress {
    /// Records that the controller has acknowledged.
    pub acknowledged: AtomicU64,
    /// The bytes of their JSON.
    pub bytes: AtomicU64,
    /// Calls that were answered with `Retry-After`.
    pub slowed: AtomicU64,
    /// Calls that got no answer.
    pub unanswered: AtomicU64,
}

/// What a store has, against what was acknowledged.
#[derive(Debug, PartialEq)]
pub struct Audit {
    /// Slots with no record.
    pub lost: usize,
    /// Records beyond one for each slot that was sent.
    pub duplicated: usize,
}

impl Fleet {
    /// Has each agent join one of some controllers. Their backlogs start at `began`.
    pub async fn join(
        size: Size,
        began: Timestamp,
        operator: &Client,
        urls: Vec<String>,
    ) -> Result<Self> {
        let mut tokens = Vec::new();
        for (isp, region) in ["A", "B", "C"]
            .into_iter()
            .flat_map(|isp| ["North", "South", "East", "West"].map(|region| (isp, region)))
        {
            let labels = [
                ("isp", isp),
                ("region", region),
                ("tier-down", "100 Mbit/s"),
                ("tier-up", "100 Mbit/s"),
                ("simulated", "yes"),
            ];
            let labels = labels
                .into_iter()
                .map(|(key, value)| Ok((key.parse()?, value.to_owned())))
                .collect::<Result<_>>()?;
            tokens.push(operator.create_token(&NewToken { labels, ..NewToken::default() }).await?);
        }
        let mut fleet = Self {
            size,
            began,
            urls,
            turn: AtomicUsize::new(0),
            members: Vec::new(),
            progress: Progress::default(),
        };
        let join = async |number: usize| {
            let token = &tokens[number % tokens.len()];
            let request = Join {
                name: Some(format!("simulated-{number:07}").parse()?),
                credential: Secret::generate(),
            };
            let Joined { name, spread_key } = fleet
                .call(token, &mut None, |client| {
                    let request = &request;
                    async move { client.join(request).await }
                })
                .await?;
            anyhow::Ok((
                Identity { name, spread_key },
                Token { secret: request.credential, ..token.clone() },
            ))
        };
        fleet.members =
            stream::iter(0..size.agents).map(join).buffered(size.at_once).try_collect().await?;
        Ok(fleet)
    }

    /// Has every agent deliver its backlog, in random order. Returns how long each batch took.
    pub async fn deliver(self: &Arc<Self>) -> Result<Vec<Duration>> {
        let mut order: Vec<_> = (0..self.size.agents).collect();
        fastrand::shuffle(&mut order);
        let sessions = stream::iter(order).map(|number| tokio::spawn(self.clone().session(number)));
        sessions.buffer_unordered(self.size.at_once).map(|ended| ended?).try_concat().await
    }

    /// Has some agent connect and pull its instructions, once.
    pub async fn pull_once(&self) -> Result<()> {
        let client = self.connect(&self.members[fastrand::usize(..self.members.len())].1)?;
        Ok(client.pull(&InstructionsQuery::default(), None).await.map(drop)?)
    }

    /// Counts in the store.
    pub async fn audit(&self, store: &Simulated) -> Result<Audit> {
        let found: std::collections::HashMap<_, _> =
            store.count_records().await?.into_iter().collect();
        let mut audit = Audit { lost: 0, duplicated: 0 };
        for (number, (identity, _)) in self.members.iter().enumerate() {
            let sent = self.size.records_of(number);
            let [records, slots] = found.get(&identity.name).copied().unwrap_or_default();
            audit.lost += sent.saturating_sub(slots);
            audit.duplicated += records - slots.min(sent);
        }
        Ok(audit)
    }

    /// The JSON of the records that an agent delivers.
    pub fn backlog<'a>(
        &'a self,
        number: usize,
        assignment: &'a Assignment,
    ) -> impl Iterator<Item = Vec<u8>> + 'a {
        let identity = &self.members[number].0;
        let mut random = fastrand::Rng::with_seed(number as u64);
        let slots = assignment.slots(identity, self.began, Timestamp::MAX).zip(number..);
        slots
            .filter(|(_, position)| position % FAULT_ONE_IN != 0)
            .take(self.size.records_of(number))
            .map(move |(slot, _)| {
                let mut json = Vec::with_capacity(1024);
                records::write(
                    assignment.record(&identity.name, &slot, Outcome::Measured, None),
                    &mut random,
                    &mut json,
                );
                json
            })
    }

    /// The plan as an agent pulls it, reaching back to the start of its backlog.
    pub async fn assignment(
        &self,
        number: usize,
        connection: &mut Option<Client>,
    ) -> Result<Assignment> {
        let pull =
            |client: Client| async move { client.pull(&InstructionsQuery::default(), None).await };
        let update = self.call(&self.members[number].1, connection, pull).await?.update;
        let assigned = update
            .and_then(|(mut update, _)| update.assignments.pop())
            .context("the agents have no plan")?;
        Ok(Assignment { since: self.began, ..assigned.read()? })
    }

    async fn session(self: Arc<Self>, number: usize) -> Result<Vec<Duration>> {
        let token = &self.members[number].1;
        let mut connection = None;
        let mut times = Vec::new();
        let assignment = self.assignment(number, &mut connection).await?;
        let mut backlog = self.backlog(number, &assignment);
        loop {
            let records: Vec<_> = backlog.by_ref().take(BATCH_RECORDS).collect();
            if records.is_empty() {
                return Ok(times);
            }
            let count = records.len();
            let batch = &[b"{\"records\":[", &records.join(&b',')[..], b"]}"].concat();
            drop(records);
            for _ in 0..1 + usize::from(fastrand::usize(..FAULT_ONE_IN) == 0) {
                let began = Instant::now();
                let receipt =
                    self.call(token, &mut connection, |client| async move {
                        client.push_json(batch).await
                    })
                    .await?;
                ensure!(
                    receipt.rejected.is_empty(),
                    "the collector refused {:?}",
                    receipt.rejected[0]
                );
                ensure!(receipt.not_owed == 0, "the fleet did not owe its backlog");
                times.push(began.elapsed());
            }
            self.progress.acknowledged.fetch_add(count as u64, Relaxed);
            self.progress.bytes.fetch_add(batch.len() as u64, Relaxed);
        }
    }

    /// Makes a call until it succeeds, on a new connection after each failure.
    async fn call<T, F: Future<Output = Result<T, Error>>>(
        &self,
        token: &Token,
        connection: &mut Option<Client>,
        call: impl Fn(Client) -> F,
    ) -> Result<T> {
        let began = Instant::now();
        loop {
            let client = connection.take().map_or_else(|| self.connect(token), Ok)?;
            let (counter, asked) = match call(client.clone()).await {
                Ok(answer) => {
                    *connection = Some(client);
                    return Ok(answer);
                }
                Err(error) if error.is_final() || began.elapsed() > RETRY_TIMEOUT => {
                    return Err(error.into());
                }
                Err(Error::Refused { retry_after: Some(wait), .. }) => {
                    (&self.progress.slowed, wait)
                }
                Err(_) => (&self.progress.unanswered, Duration::ZERO),
            };
            drop(client);
            counter.fetch_add(1, Relaxed);
            tokio::time::sleep(asked + Duration::from_millis(fastrand::u64(100..1000))).await;
        }
    }

    fn connect(&self, token: &Token) -> Result<Client, Error> {
        Client::new(Token {
            url: self.urls[self.turn.fetch_add(1, Relaxed) % self.urls.len()].clone(),
            ..token.clone()
        })
    }
}
