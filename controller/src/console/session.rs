//! Logging in with an operator's token.
//!
//! The cookie is a signed note of which token was shown. It opens the console and not the API,
//! needs no state on any controller, and ends when the token is revoked.

use askama::Template;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use jiff::SignedDuration;
use ring::hmac;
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
        match check(&request.headers, api).await {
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

async fn check(headers: &HeaderMap, api: &Api) -> Answer<()> {
    let key = key(api).await?;
    let cookies = headers.get_all(header::COOKIE).iter().filter_map(|value| value.to_str().ok());
    let digest = cookies.flat_map(|cookies| cookies.split(';')).find_map(|cookie| {
        let (note, signature) =
            cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')?.rsplit_once('.')?;
        hmac::verify(&key, note.as_bytes(), &hex::decode(signature).ok()?).ok()?;
        let (digest, ends) = note.split_once('.')?;
        (api.now().as_second() < ends.parse().ok()?).then_some(digest)
    });
    require_reader(api, digest.ok_or_else(|| Refused::new(StatusCode::UNAUTHORIZED, "log in"))?)
        .await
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
    if let Err(refused) = require_reader(&api, &digest).await {
        return Ok((refused.status, show(&Login { next, refusal: Some(refused.body.error) })?)
            .into_response());
    }
    let note = format!("{digest}.{}", (api.now() + LIFETIME).as_second());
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

pub(super) async fn log_out() -> impl IntoResponse {
    ([(header::SET_COOKIE, format!("{COOKIE}=; Path=/; Max-Age=0"))], Redirect::to("/login"))
}
