//! A client for the controller's API, as agents, peers and operators use it.

mod trust;

use std::time::Duration;

use linegauge_schemas::Token;
use linegauge_schemas::api::{
    AgentSummary, Applied, Batch, Instructions, InstructionsQuery, IssuedToken, Join, Joined,
    LabelChange, LedgerQuery, NewToken, PlanRevision, Receipt, Refusal, route,
};
use linegauge_schemas::record::Record;
use linegauge_schemas::{PeerKey, plan::Problem};
use reqwest::header::{self, HeaderName};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::de::DeserializeOwned;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const READ_TIMEOUT: Duration = Duration::from_secs(120);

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
    /// The controller said no.
    #[error("the controller refused: {message}")]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The cause and the remedy.
        message: String,
        /// For a plan, what is wrong on which line.
        problems: Vec<Problem>,
        /// When to ask again, if it said.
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
}

/// A connection to one controller.
#[derive(Debug, Clone)]
pub struct Client {
    http: reqwest::Client,
    token: Token,
}

impl Client {
    /// A client that goes where the token says, trusts only its authority, and shows its secret.
    pub fn new(token: Token) -> Result<Self, Error> {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(trust::config(token.authority))
            .https_only(true)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("linegauge/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(READ_TIMEOUT)
            .build();
        Ok(Self { http: http.map_err(|error| unreachable(&token, &error))?, token })
    }

    /// Joins as an agent.
    pub async fn join(&self, request: &Join) -> Result<Joined, Error> {
        self.ask(self.request(Method::POST, route::JOIN).json(request)).await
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
        let max_age = header_text(&response, header::CACHE_CONTROL)
            .and_then(|text| text.split_once("max-age=")?.1.parse().ok());
        let next_in = max_age.map(Duration::from_secs);
        if response.status() == StatusCode::NOT_MODIFIED {
            return Ok(Pulled { update: None, next_in });
        }
        let version = header_text(&response, header::ETAG).unwrap_or_default().to_owned();
        Ok(Pulled { update: Some((self.read(response).await?, version)), next_in })
    }

    /// Delivers records.
    pub async fn push(&self, batch: &Batch) -> Result<Receipt, Error> {
        self.ask(self.request(Method::POST, route::RECORDS).json(batch)).await
    }

    /// The keys that a peer is to accept.
    pub async fn peer_keys(&self) -> Result<Vec<PeerKey>, Error> {
        self.ask(self.request(Method::GET, route::PEER_KEYS)).await
    }

    /// Creates a token.
    pub async fn create_token(&self, request: &NewToken) -> Result<Token, Error> {
        let issued: IssuedToken =
            self.ask(self.request(Method::POST, route::TOKENS).json(request)).await?;
        Ok(issued.token)
    }

    /// Makes a plan's text its newest revision.
    pub async fn apply_plan(&self, yaml: &str) -> Result<Applied, Error> {
        let request = self
            .request(Method::POST, route::PLANS)
            .header(header::CONTENT_TYPE, "application/yaml");
        self.ask(request.body(yaml.to_owned())).await
    }

    /// Every revision of every plan, oldest first.
    pub async fn plans(&self) -> Result<Vec<PlanRevision>, Error> {
        self.ask(self.request(Method::GET, route::PLANS)).await
    }

    /// The agents, by name.
    pub async fn agents(&self) -> Result<Vec<AgentSummary>, Error> {
        self.ask(self.request(Method::GET, route::AGENTS)).await
    }

    /// Changes an agent's labels.
    pub async fn change_labels(&self, change: &LabelChange) -> Result<AgentSummary, Error> {
        self.ask(self.request(Method::POST, route::LABELS).json(change)).await
    }

    /// The ledger, by agent and then by slot.
    pub async fn ledger(&self, query: &LedgerQuery) -> Result<Ledger<'_>, Error> {
        let response = self.send(self.request(Method::GET, route::LEDGER).query(query)).await?;
        Ok(Ledger { token: &self.token, response, unread: Vec::new() })
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let url = format!("{}{path}", self.token.url.trim_end_matches('/'));
        self.http.request(method, url).bearer_auth(&self.token.secret)
    }

    async fn ask<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Error> {
        self.read(self.send(request).await?).await
    }

    async fn read<T: DeserializeOwned>(&self, response: Response) -> Result<T, Error> {
        let body = response.bytes().await.map_err(|error| unreachable(&self.token, &error))?;
        Ok(serde_json::from_slice(&body)?)
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        let response = request.send().await.map_err(|error| unreachable(&self.token, &error))?;
        let status = response.status();
        if status.is_success() || status == StatusCode::NOT_MODIFIED {
            return Ok(response);
        }
        let retry_after = header_text(&response, header::RETRY_AFTER)
            .and_then(|text| text.parse().ok())
            .map(Duration::from_secs);
        let Refusal { error, problems } = response
            .json()
            .await
            .unwrap_or(Refusal { error: status.to_string(), problems: Vec::new() });
        Err(Error::Refused { status: status.as_u16(), message: error, problems, retry_after })
    }
}

/// The ledger as it arrives.
#[derive(Debug)]
pub struct Ledger<'a> {
    token: &'a Token,
    response: Response,
    unread: Vec<u8>,
}

impl Ledger<'_> {
    /// The next few records, or `None` after the last. A listing that is cut short is an error.
    pub async fn next_records(&mut self) -> Result<Option<Vec<Record>>, Error> {
        let Some(chunk) =
            self.response.chunk().await.map_err(|error| unreachable(self.token, &error))?
        else {
            return Ok(None);
        };
        self.unread.extend_from_slice(&chunk);
        let whole_lines =
            self.unread.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
        let records: Result<_, _> =
            serde_json::Deserializer::from_slice(&self.unread[..whole_lines]).into_iter().collect();
        self.unread.drain(..whole_lines);
        Ok(Some(records?))
    }
}

fn header_text(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

/// The innermost cause is the one that says what happened.
fn unreachable(token: &Token, error: &(dyn std::error::Error + 'static)) -> Error {
    let innermost =
        std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    Error::Unreachable { url: token.url.clone(), cause: innermost.to_string() }
}
