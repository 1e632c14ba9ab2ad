//! HTTP requests and their answers, over connections that are kept for the next.

use std::error::Error;
use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, AsHeaderName};
use http::{Method, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use serde::Serialize;
use tokio::time::timeout;

use crate::connector::Connector;

pub(crate) type Failure = Box<dyn Error + Send + Sync>;

#[derive(Debug, Clone)]
pub(crate) struct Transport {
    pool: legacy::Client<Connector, Full<Bytes>>,
    pub(crate) connector: Connector,
    /// For an answer to begin, and for each further piece of it.
    pub(crate) read_timeout: Duration,
}

impl Transport {
    pub(crate) fn new(connector: Connector, read_timeout: Duration) -> Self {
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .build(connector.clone());
        Self { pool, connector, read_timeout }
    }

    pub(crate) async fn send(&self, request: Request) -> Result<Response, Failure> {
        let Request { url, head, body } = request;
        let request = head.uri(url).body(Full::new(body.into()))?;
        let answered: Result<_, Failure> =
            match timeout(self.read_timeout, self.pool.request(request)).await {
                Ok(Err(error)) if error.is_connect() => return Err(error.into()),
                Ok(answered) => answered.map_err(Into::into),
                Err(_) => Err(timed_out()),
            };
        if answered.as_ref().is_err_and(|error| is_timeout(&**error)) {
            self.connector.has_stalled.store(true, Ordering::Relaxed);
        }
        Ok(Response { http: answered?, read_timeout: self.read_timeout })
    }
}

pub(crate) struct Request {
    url: String,
    head: http::request::Builder,
    body: Vec<u8>,
}

impl Request {
    pub(crate) fn new(method: Method, url: String) -> Self {
        Self { url, head: http::Request::builder().method(method), body: Vec::new() }
    }

    pub(crate) fn query(mut self, query: &impl Serialize) -> Self {
        let query = serde_html_form::to_string(query).expect("a query is flat");
        if !query.is_empty() {
            self.url.push(if self.url.contains('?') { '&' } else { '?' });
            self.url.push_str(&query);
        }
        self
    }

    pub(crate) fn header(self, name: impl AsRef<str>, value: &str) -> Self {
        Self { head: self.head.header(name.as_ref(), value), ..self }
    }

    pub(crate) fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub(crate) fn json(self, value: &impl Serialize) -> Self {
        let json = serde_json::to_vec(value).expect("the API's types have text for keys");
        self.header(header::CONTENT_TYPE, "application/json").body(json)
    }
}

#[derive(Debug)]
pub(crate) struct Response {
    http: http::Response<Incoming>,
    read_timeout: Duration,
}

impl Response {
    pub(crate) fn status(&self) -> StatusCode {
        self.http.status()
    }

    pub(crate) fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.http.headers().get(name)?.to_str().ok()
    }

    /// The next piece of the body, or `None` after the last.
    pub(crate) async fn piece(&mut self) -> Result<Option<Bytes>, Failure> {
        let frame = timeout(self.read_timeout, self.http.body_mut().frame()).await;
        let frame = frame.map_err(|_| timed_out())?.transpose()?;
        Ok(frame.and_then(|frame| frame.into_data().ok()))
    }

    pub(crate) async fn whole(mut self) -> Result<Vec<u8>, Failure> {
        let mut body = Vec::new();
        while let Some(piece) = self.piece().await? {
            body.extend_from_slice(&piece);
        }
        Ok(body)
    }
}

/// The innermost cause is the one that says what happened.
pub(crate) fn cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error)
}

fn timed_out() -> Failure {
    io::Error::from(io::ErrorKind::TimedOut).into()
}

fn is_timeout(error: &(dyn Error + 'static)) -> bool {
    cause(error)
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::TimedOut)
}
