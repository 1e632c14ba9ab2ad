//! The web console. It only reads, and its pages work without scripts.

mod agent;
mod agents;
mod fleet;
mod format;
mod grid;
mod plans;
mod plot;
mod reports;
mod session;
mod slots;

use askama::Template;
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Router, middleware};

use crate::http::{Api, Refused};

const STYLE: &str = include_str!("../../templates/console.css");
const SCRIPT: &str = include_str!("../../templates/console.js");

/// Should any text ever escape its escaping, the browser still runs and fetches nothing for it.
const GUARDS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src data:; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(crate) fn routes() -> Router<Api> {
    let typed = |media_type| [(header::CONTENT_TYPE, media_type)];
    let style =
        async move || (typed("text/css"), [linegauge_report::render::STYLE, STYLE].concat());
    Router::new()
        .route("/", get(fleet::page))
        .route("/login", get(session::form).post(session::log_in))
        .route("/logout", post(session::log_out))
        .route("/agents", get(agents::page))
        .route("/agents/{name}", get(agent::page))
        .route("/agents/{name}/slots", get(slots::list))
        .route("/agents/{name}/record", get(slots::record))
        .route("/plans", get(plans::page))
        .route("/reports", get(reports::page))
        .route("/reports/file", get(reports::file))
        .route("/console.css", get(style))
        .route("/console.js", get(async move || (typed("text/javascript"), SCRIPT)))
        .layer(middleware::map_response(guard))
}

async fn guard(mut response: Response) -> Response {
    response
        .headers_mut()
        .extend(GUARDS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

type Page = Result<Html<String>, ErrorPage>;

fn show(page: &impl Template) -> Page {
    Ok(Html(page.render()?))
}

/// A refusal, as a page.
#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage(Refused);

impl<E: Into<Refused>> From<E> for ErrorPage {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for ErrorPage {
    fn into_response(self) -> Response {
        (self.0.status, self.0.retry_after(), Html(self.render().unwrap_or_default()))
            .into_response()
    }
}
