//! The parts of a request's address, read so that a mistake is refused in the API's own words.

use aide::OperationInput;
use aide::generate::GenContext;
use aide::openapi::Operation;
use axum::extract::{FromRequestParts, Path, Query};
use axum::http::StatusCode;
use axum::http::request::Parts;
use linegauge_schemas::Name;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Answer, Refused};

/// The query. A key may be repeated, and one with an empty value, as forms send, is left out.
pub(crate) struct Parameters<T>(pub(crate) T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Answer<Self> {
        parameters(request.uri.query().unwrap_or_default()).map(Self)
    }
}

pub(crate) fn parameters<T: DeserializeOwned>(query: &str) -> Answer<T> {
    let has_value = |pair: &&str| pair.split_once('=').is_some_and(|(_, value)| !value.is_empty());
    let given: Vec<_> = query.split('&').filter(has_value).collect();
    serde_html_form::from_str(&given.join("&"))
        .map_err(|error| Refused::new(StatusCode::BAD_REQUEST, error.to_string()))
}

impl<T: JsonSchema> OperationInput for Parameters<T> {
    fn operation_input(context: &mut GenContext, operation: &mut Operation) {
        Query::<T>::operation_input(context, operation);
    }
}

/// The `{name}` in a route.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct Named {
    /// The name of the agent or the suppression, or the id of the token.
    pub(crate) name: Name,
}

impl<S: Send + Sync> FromRequestParts<S> for Named {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Answer<Self> {
        Ok(Path::<Self>::from_request_parts(request, state).await?.0)
    }
}

impl OperationInput for Named {
    fn operation_input(context: &mut GenContext, operation: &mut Operation) {
        Path::<Self>::operation_input(context, operation);
    }
}
