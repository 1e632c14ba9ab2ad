//! Logging in with an operator's token.
//!
//! The cookie is a signed note of which token was shown. It opens the console and not the API. A
//! session ends when the token is revoked, or on logging out, which the registry remembers for every
//! controller.

use askama::Template;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Secret;
use ring::{digest, hmac};
use serde::Deserialize;

use super::{ErrorPage, Page, show};
use crate::http::OverTls;
use crate::http::auth::{digest_of, require_reader};
use crate::http::inputs::Parameters;
use crate::http::{Answer, Api, Refused};
use crate::storage::setting;

const COOKIE: &str = "linegauge-session";
const LIFETIME: SignedDuration = SignedDuration::from_hours(12);

/// Someone who has logged in. Anyone else is sent to do so.
pub(super) struct Viewer;

impl FromRequestParts<Api> for Viewer {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Result<Self, Response> {
        match check(request, api).await {
            Ok(()) => Ok(Self),
            Err(refused) if refused.status == StatusCode::UNAUTHORIZED => {
                let next = [("next", request.uri.to_string())];
                let query = serde_html_form::to_string(next).unwrap_or_default();
                Err(Redirect::to(&format!("/login?{query}")).into_response())
            }
            Err(refused) => Err(ErrorPage(refused).into_response()),
        }
    }
}

/// What a cookie with a good signature says.
struct Session {
    /// Of the cookie's note, which names the session.
    digest: String,
    token_digest: String,
    expires: Timestamp,
}

async fn check(request: &Parts, api: &Api) -> Answer<()> {
    let log_in = || Refused::new(StatusCode::UNAUTHORIZED, "log in");
    let session = session(&request.headers, api).await?.ok_or_else(log_in)?;
    require_reader(request, api, &session.token_digest).await?;
    match api.controller.stores.registry.has_session_ended(session.digest).await? {
        true => Err(log_in()),
        false => Ok(()),
    }
}

async fn session(headers: &HeaderMap, api: &Api) -> Answer<Option<Session>> {
    let cookies = headers.get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
    let cookies = cookies.flat_map(|cookies| cookies.split(';'));
    let signed: Vec<_> = cookies
        .filter_map(|cookie| {
            cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?.rsplit_once('.')
        })
        .collect();
    if signed.is_empty() {
        return Ok(None);
    }
    let key = key(api).await?;
    Ok(signed.into_iter().find_map(|(note, signature)| {
        hmac::verify(&key, note.as_bytes(), &hex::decode(signature).ok()?).ok()?;
        let mut fields = note.split('.');
        let token_digest = fields.next()?.to_owned();
        let expires = Timestamp::from_second(fields.next()?.parse().ok()?).ok()?;
        let digest = hex::encode(digest::digest(&digest::SHA256, note.as_bytes()));
        (api.now() < expires).then_some(Session { digest, token_digest, expires })
    }))
}

async fn key(api: &Api) -> Answer<hmac::Key> {
    let secret = api.controller.stores.registry.secret(setting::SESSION_KEY).await?;
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &secret.into_bytes()))
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Attempt {
    token: String,
    /// The page that was wanted.
    next: String,
}

#[derive(Template)]
#[template(path = "login.html")]
struct Login {
    next: String,
    refusal: Option<String>,
}

pub(super) async fn form(Parameters(Attempt { next, .. }): Parameters<Attempt>) -> Page {
    show(&Login { next, refusal: None })
}

pub(super) async fn log_in(
    State(api): State<Api>,
    request: Parts,
    body: String,
) -> Result<Response, ErrorPage> {
    let Attempt { token, next } = serde_html_form::from_str(&body).unwrap_or_default();
    let digest = digest_of(token.trim()).unwrap_or_default();
    if let Err(refused) = require_reader(&request, &api, &digest).await {
        let page = show(&Login { next, refusal: Some(refused.body.error.clone()) })?;
        return Ok((refused.status, refused.retry_after(), page).into_response());
    }
    // Without it, two logins in one second would be one session.
    let nonce = Secret::generate().digest();
    let note = format!("{digest}.{}.{nonce}", (api.now() + LIFETIME).as_second());
    let signature = hex::encode(hmac::sign(&key(&api).await?, note.as_bytes()));
    let is_proxied =
        request.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
    let secure =
        if is_proxied || request.extensions.get::<OverTls>().is_some() { "; Secure" } else { "" };
    let cookie = format!("{COOKIE}={note}.{signature}; Path=/; HttpOnly; SameSite=Lax{secure}");
    let is_own_page = ["/agents", "/plans", "/reports"].iter().any(|page| next.starts_with(page))
        && next.bytes().all(|byte| byte.is_ascii_graphic());
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to(if is_own_page { &next } else { "/" }))
        .into_response())
}

pub(super) async fn log_out(
    State(api): State<Api>,
    headers: HeaderMap,
) -> Result<Response, ErrorPage> {
    if let Some(Session { digest, expires, .. }) = session(&headers, &api).await? {
        api.controller.stores.registry.end_session(digest, expires, api.now()).await?;
    }
    let cookie = format!("{COOKIE}=; Path=/; Max-Age=0");
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to("/login")).into_response())
}
