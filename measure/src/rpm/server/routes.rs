//! The responsiveness server's HTTP routes, with their authentication and admission.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;
use http::{Method, Request, Response, StatusCode, Version, header};
use linegauge_schemas::{PeerKey, Secret};
use ring::digest::{SHA256, digest};

use super::ClientConnection;
use super::session::{SessionHandle, SessionKey};
use crate::control::Nonces;
use crate::rpm::body::{drain, send_body};
use crate::rpm::document::{Document, WELL_KNOWN};
use crate::rpm::extension::{self, AdmissionRequest, Answer, REPORT_PATH, claim};
use crate::rpm::link::Link;
use crate::tcp::set_congestion;
use crate::{Demand, Verdict};

/// The draft asks for 8 GB at least. This outlasts any test.
const LARGE_BYTES: u64 = 1 << 42;

const OCTETS: &str = "application/octet-stream";
const JSON: &str = "application/json";

enum Body {
    Whole(String),
    Large,
    /// An empty body, sent once the request's body has been read.
    AfterUpload,
}

type Reply = Response<Body>;

/// An error response.
struct Refusal(StatusCode, &'static str, Option<Answer>);

impl ClientConnection<'_> {
    /// Routes the request immediately, and returns a future that sends the response.
    pub(super) fn answer(
        &mut self,
        request: Request<RecvStream>,
        respond: SendResponse<Bytes>,
    ) -> impl Future<Output = io::Result<()>> + use<> {
        let reply = self.route(&request).unwrap_or_else(Refusal::into_reply);
        send(self.link.clone(), self.is_encrypted, request, reply, respond)
    }

    /// Answers an HTTP/1 request, which cannot be for load.
    pub(super) fn answer_http_1(&mut self, request: &Request<impl Sized>) -> Response<String> {
        self.route(request).unwrap_or_else(Refusal::into_reply).map(|body| match body {
            Body::Whole(text) => text,
            Body::Large | Body::AfterUpload => unreachable!("load is refused before HTTP/2"),
        })
    }

    fn route(&mut self, request: &Request<impl Sized>) -> Result<Reply, Refusal> {
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        let (body, is_allowed) = match request.uri().path() {
            WELL_KNOWN if reads => return self.configuration(request),
            REPORT_PATH if let Some(session) = &self.session => {
                return Ok(reply(JSON, json(&session.report())));
            }
            "/nq/small" => (Body::Whole("0".to_owned()), reads),
            "/nq/large" => (Body::Large, reads),
            "/nq/upload" => {
                (Body::AfterUpload, matches!(*request.method(), Method::POST | Method::PUT))
            }
            _ => return Err(Refusal(StatusCode::NOT_FOUND, "see /.well-known/nq", None)),
        };
        if !is_allowed {
            return Err(Refusal(
                StatusCode::METHOD_NOT_ALLOWED,
                "GET a download, and POST an upload",
                None,
            ));
        }
        if request.version() < Version::HTTP_2 && !matches!(body, Body::Whole(_)) {
            return Err(Refusal(StatusCode::HTTP_VERSION_NOT_SUPPORTED, "load needs HTTP/2", None));
        }
        if self.session.is_none() {
            let session = self.find_test(request)?;
            self.enter(session);
        }
        Ok(reply(OCTETS, body))
    }

    fn find_test(&self, request: &Request<impl Sized>) -> Result<SessionHandle, Refusal> {
        let sessions = &self.server.sessions;
        let host = &self.server.host;
        if let Some(token) = request.uri().query().and_then(|query| query.strip_prefix("test=")) {
            let session = sessions.join(SessionKey::Token(token.to_owned()), host, None);
            return session.ok_or(Refusal(
                StatusCode::FORBIDDEN,
                "that test is over, or has too many connections",
                None,
            ));
        }
        self.check_bearer(request)?;
        let demand = Demand { direction: None, bps: None, flows: 1 };
        sessions
            .join(SessionKey::Address(self.address), host, Some((demand, None)))
            .ok_or(Refusal::BUSY)
    }

    fn enter(&mut self, session: SessionHandle) {
        // This congestion control was checked when the test was admitted.
        set_congestion(&self.link.stream, session.congestion.as_deref()).ok();
        self.link.rate_limiter.set(session.rate_limiter.clone()).ok();
        self.session = Some(session);
    }

    /// Third-party clients send the key itself as a bearer token, so it is accepted only over TLS.
    fn check_bearer(&self, request: &Request<impl Sized>) -> Result<(), Refusal> {
        let Some(keys) = self.server.host.keys() else { return Ok(()) };
        let bearer = request
            .headers()
            .get(header::AUTHORIZATION)
            .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        // Hashed, so that the time of a comparison says nothing of a key.
        let bearer = bearer.filter(|_| self.is_encrypted).map(|bearer| digest(&SHA256, bearer));
        if bearer.is_some_and(|bearer| {
            keys.iter().any(|key| digest(&SHA256, key.key.as_bytes()).as_ref() == bearer.as_ref())
        }) {
            return Ok(());
        }
        self.server.host.count_request(Verdict::Unauthorised);
        Err(Refusal(
            StatusCode::UNAUTHORIZED,
            "show a key over TLS, as \"Authorization: Bearer KEY\"",
            None,
        ))
    }

    fn configuration(&mut self, request: &Request<impl Sized>) -> Result<Reply, Refusal> {
        let host =
            request.headers().get(header::HOST).and_then(|host| host.as_bytes().try_into().ok());
        let authority = request.uri().authority().cloned().or(host).ok_or(Refusal(
            StatusCode::BAD_REQUEST,
            "the request names no host",
            None,
        ))?;
        let (answer, query) =
            match extension::decode(request.headers()).filter(|_| self.session.is_none()) {
                Some(admission_request) => self
                    .admit(admission_request)
                    .map(|(answer, token)| (Some(answer), format!("?test={token}")))?,
                None => self.check_bearer(request).map(|()| (None, String::new()))?,
            };
        let scheme = if self.is_encrypted { "https" } else { "http" };
        let document = Document::new(scheme, |scheme, name| {
            format!("{scheme}://{authority}/nq/{name}{query}")
        });
        Ok(with_answer(reply(JSON, json(&document)), answer))
    }

    /// Admits a Linegauge client's test, and returns the answer with the test's token.
    fn admit(
        &mut self,
        AdmissionRequest { nonce, proof, demand, congestion }: AdmissionRequest,
    ) -> Result<(Answer, String), Refusal> {
        let host = &self.server.host;
        let nonces = Nonces([nonce, self.nonce.clone()]);
        let certificate = self.is_encrypted.then_some(&self.server.certificate);
        let refused = |status, why: String| Refusal(status, "refused", Some(Answer::Refused(why)));
        let key = match (host.keys(), proof) {
            (None, _) => None,
            (Some(_), None) => {
                return Err(Refusal(
                    StatusCode::UNAUTHORIZED,
                    "prove a key",
                    Some(Answer::Challenge(self.nonce.clone())),
                ));
            }
            (Some(keys), Some((id, proof))) => {
                let is_proved = |key: &PeerKey| {
                    key.id == id && nonces.verifies(&claim("client", certificate), key, &proof)
                };
                Some(keys.into_iter().find(is_proved).ok_or_else(|| {
                    host.count_request(Verdict::Unauthorised);
                    refused(StatusCode::FORBIDDEN, "the peer does not accept this key".to_owned())
                })?)
            }
        };
        let congestion =
            set_congestion(&self.link.stream, congestion.as_deref()).map_err(|error| {
                refused(StatusCode::NOT_IMPLEMENTED, format!("on the peer, {error}"))
            })?;
        let token = Secret::generate().to_string()[..22].to_owned();
        let new = (Demand { flows: 1, ..demand }, Some(congestion.clone()));
        let session = self
            .server
            .sessions
            .join(SessionKey::Token(token.clone()), host, Some(new))
            .ok_or(Refusal::BUSY)?;
        let proof = key.map(|key| nonces.prove(&claim("peer", certificate), &key));
        let answer = Answer::Admitted { proof, terms: session.terms, congestion };
        self.enter(session);
        Ok((answer, token))
    }
}

impl Refusal {
    const BUSY: Self =
        Self(StatusCode::SERVICE_UNAVAILABLE, "the peer has no room", Some(Answer::Busy));

    fn into_reply(self) -> Reply {
        let Self(status, text, answer) = self;
        let mut reply = with_answer(reply("text/plain", Body::Whole(format!("{text}\n"))), answer);
        *reply.status_mut() = status;
        if status == StatusCode::UNAUTHORIZED {
            reply
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, header::HeaderValue::from_static("Bearer"));
        }
        reply
    }
}

fn json(value: &impl serde::Serialize) -> Body {
    Body::Whole(extension::encode(value))
}

fn reply(content_type: &'static str, body: Body) -> Reply {
    let length = match &body {
        Body::Whole(bytes) => bytes.len() as u64,
        Body::Large => LARGE_BYTES,
        Body::AfterUpload => 0,
    };
    let mut reply = Response::new(body);
    reply
        .headers_mut()
        .insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
    reply.headers_mut().insert(header::CONTENT_LENGTH, length.into());
    reply
}

fn with_answer(mut reply: Reply, answer: Option<Answer>) -> Reply {
    if let Some(Ok(value)) = answer.map(|answer| extension::encode(&answer).try_into()) {
        reply.headers_mut().insert(extension::HEADER, value);
    }
    reply
}

async fn send(
    link: Arc<Link>,
    is_encrypted: bool,
    request: Request<RecvStream>,
    reply: Reply,
    mut respond: SendResponse<Bytes>,
) -> io::Result<()> {
    let (head, body) = reply.into_parts();
    let mut begin = |is_whole| {
        respond
            .send_response(Response::from_parts(head.clone(), ()), is_whole)
            .map_err(io::Error::other)
    };
    match body {
        _ if request.method() == Method::HEAD => begin(true).map(drop),
        Body::AfterUpload => {
            drain(request.into_body(), |_| ()).await.and_then(|()| begin(true)).map(drop)
        }
        Body::Whole(bytes) => begin(false)?.send_data(bytes.into(), true).map_err(io::Error::other),
        Body::Large => {
            drop(request);
            send_body(&link, is_encrypted, begin(false)?, LARGE_BYTES, |_| ()).await
        }
    }
}
