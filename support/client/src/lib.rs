//! A client for the controller's API, as agents, peers and operators use it.

mod connector;
mod lists;
mod operators;
mod pinning;
mod reports;
mod transport;

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use http::{Method, StatusCode, header};
use jiff::Timestamp;
use linegauge_schemas::api::{
    Batch, INSTANCE_HEADER, Instance, Instructions, InstructionsQuery, Join, Joined, Receipt,
    Refusal, TIME_DOUBTED_HEADER, TIME_HEADER, route,
};
use linegauge_schemas::plan::Problem;
use linegauge_schemas::{PeerKey, Token};
use serde::de::DeserializeOwned;

pub use connector::Network;
pub use lists::Page;
pub use operators::Ledger;
pub use reports::Download;

use connector::{Connector, SystemNetwork};
use pinning::KnownTime;
use transport::{Failure, Request, Response, Transport};

const READ_TIMEOUT: Duration = Duration::from_secs(120);
const LONG_READ_TIMEOUT: Duration = Duration::from_hours(1);

/// A request that did not succeed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No usable answer came.
    #[error("no answer from the controller at {url}: {cause}")]
    Unreachable {
        /// Where it was sought.
        url: String,
        /// What went wrong.
        cause: String,
    },
    /// It answered in a form that this release does not know.
    #[error("cannot read the controller's answer: {0}")]
    Unreadable(#[from] serde_json::Error),
    /// The controller returned an error status.
    #[error("the controller refused: {message}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The cause and the remedy.
        message: String,
        /// For a plan, what is wrong on which line.
        problems: Vec<Problem>,
        /// The `Retry-After` header, if there was one.
        retry_after: Option<Duration>,
    },
}

impl Error {
    /// Whether the fault is in the request, so that sending it again cannot help.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Refused { status: 400 | 401 | 403 | 404 | 409 | 413 | 422, .. })
    }
}

/// The answer to a pull.
#[derive(Debug)]
pub struct Pulled {
    /// The instructions and their version, unless they are unchanged.
    pub update: Option<(Instructions, String)>,
    /// When to pull again.
    pub next_in: Option<Duration>,
    /// The controller's time as it answered.
    pub time: Option<Timestamp>,
    /// Whether the controller doubts that time itself.
    pub is_time_doubted: bool,
}

/// A connection to one controller.
#[derive(Debug, Clone)]
pub struct Client {
    transport: Transport,
    token: Token,
    known_time: Option<Arc<KnownTime>>,
    instance: Option<Instance>,
}

impl Client {
    /// A client that connects to the token's URL, trusts only its CA, and authenticates with its
    /// secret.
    pub fn new(token: Token) -> Result<Self, Error> {
        Self::build(token, None, READ_TIMEOUT)
    }

    /// Like [`new`](Self::new), with a long read timeout for an operator's report of a large fleet.
    pub fn patient(token: Token) -> Result<Self, Error> {
        Self::build(token, None, LONG_READ_TIMEOUT)
    }

    /// Like [`new`](Self::new), for a machine whose clock may be years out. It accepts a
    /// certificate that is valid at any time after `known`, or after the latest time that the
    /// controller has reported.
    pub fn without_clock(token: Token, known: Timestamp) -> Result<Self, Error> {
        Self::build(token, Some(Arc::new(KnownTime::new(known))), READ_TIMEOUT)
    }

    fn build(
        token: Token,
        known_time: Option<Arc<KnownTime>>,
        read_timeout: Duration,
    ) -> Result<Self, Error> {
        let connector = Connector {
            tls: pinning::config(token.authority, known_time.clone()).into(),
            network: Arc::new(SystemNetwork),
            has_stalled: Arc::default(),
        };
        let transport = Transport::new(connector, read_timeout);
        Ok(Self { transport, token, known_time, instance: None })
    }

    /// Gives an agent's instance with each call, so that the controller can tell it from a copy.
    pub fn with_instance(self, instance: Instance) -> Self {
        Self { instance: Some(instance), ..self }
    }

    /// Resolves names, and has its connections seen, by `network`.
    pub fn with_network(self, network: Arc<dyn Network>) -> Self {
        let Transport { connector, read_timeout, .. } = self.transport;
        Self { transport: Transport::new(Connector { network, ..connector }, read_timeout), ..self }
    }

    /// Joins as an agent.
    pub async fn join(&self, request: &Join) -> Result<Joined, Error> {
        self.send_and_read(self.request(Method::POST, route::JOIN).json(request)).await
    }

    /// Fetches an agent's instructions, unless they are still those of `version`.
    pub async fn pull(
        &self,
        query: &InstructionsQuery,
        version: Option<&str>,
    ) -> Result<Pulled, Error> {
        let mut request = self.request(Method::GET, route::INSTRUCTIONS).query(query);
        if let Some(version) = version {
            request = request.header(header::IF_NONE_MATCH, version);
        }
        let response = self.send(request).await?;
        let next_in = max_age(&response);
        let time = response.header(TIME_HEADER).and_then(|text| text.parse().ok());
        let is_time_doubted = response.header(TIME_DOUBTED_HEADER).is_some();
        if !is_time_doubted && let Some((known_time, time)) = self.known_time.as_ref().zip(time) {
            known_time.set(time);
        }
        if response.status() == StatusCode::NOT_MODIFIED {
            return Ok(Pulled { update: None, next_in, time, is_time_doubted });
        }
        let version = response.header(header::ETAG).unwrap_or_default().to_owned();
        Ok(Pulled {
            update: Some((self.read(response).await?, version)),
            next_in,
            time,
            is_time_doubted,
        })
    }

    /// Delivers records, compressed.
    pub async fn push(&self, batch: &Batch) -> Result<Receipt, Error> {
        self.push_json(&serde_json::to_vec(batch)?).await
    }

    /// Delivers a batch that is already serialised as JSON.
    pub async fn push_json(&self, batch: &[u8]) -> Result<Receipt, Error> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        let packed = encoder.write_all(batch).and_then(|()| encoder.finish());
        let request = self
            .request(Method::POST, route::RECORDS)
            .header(header::CONTENT_TYPE, "application/json")
            .header(header::CONTENT_ENCODING, "gzip");
        self.send_and_read(request.body(packed.expect("writing to memory cannot fail"))).await
    }

    /// The keys that a peer is to accept, and when to ask again.
    pub async fn peer_keys(&self) -> Result<(Vec<PeerKey>, Option<Duration>), Error> {
        let response = self.send(self.request(Method::GET, route::PEER_KEYS)).await?;
        let next_in = max_age(&response);
        Ok((self.read(response).await?, next_in))
    }

    fn request(&self, method: Method, path: &str) -> Request {
        let url = format!("{}{path}", self.token.url.trim_end_matches('/'));
        let request = Request::new(method, url)
            .header(header::AUTHORIZATION, &format!("Bearer {}", self.token.secret))
            .header(header::USER_AGENT, concat!("linegauge/", env!("CARGO_PKG_VERSION")));
        match self.instance {
            Some(instance) => request.header(INSTANCE_HEADER, &instance.to_string()),
            None => request,
        }
    }

    async fn send_and_read<T: DeserializeOwned>(&self, request: Request) -> Result<T, Error> {
        self.read(self.send(request).await?).await
    }

    async fn read<T: DeserializeOwned>(&self, response: Response) -> Result<T, Error> {
        let body = response.whole().await.map_err(|error| unreachable(&self.token, &error))?;
        Ok(serde_json::from_slice(&body)?)
    }

    async fn send(&self, request: Request) -> Result<Response, Error> {
        let response =
            self.transport.send(request).await.map_err(|error| unreachable(&self.token, &error))?;
        let status = response.status();
        if status.is_success() || status == StatusCode::NOT_MODIFIED {
            return Ok(response);
        }
        let retry_after = response
            .header(header::RETRY_AFTER)
            .and_then(|text| text.parse().ok())
            .map(Duration::from_secs);
        let Refusal { error, problems } = self
            .read(response)
            .await
            .unwrap_or(Refusal { error: status.to_string(), problems: Vec::new() });
        Err(Error::Refused { status: status.as_u16(), message: error, problems, retry_after })
    }
}

fn max_age(response: &Response) -> Option<Duration> {
    let (_, seconds) = response.header(header::CACHE_CONTROL)?.split_once("max-age=")?;
    seconds.parse().ok().map(Duration::from_secs)
}

fn unreachable(token: &Token, error: &Failure) -> Error {
    Error::Unreachable { url: token.url.clone(), cause: transport::cause(&**error).to_string() }
}
