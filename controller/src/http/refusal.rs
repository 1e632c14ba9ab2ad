//! Requests that are not carried out.

use std::time::Duration;

use aide::OperationOutput;
use aide::generate::GenContext;
use aide::openapi::{self, Operation};
use axum::Json;
use axum::extract::rejection::{BytesRejection, JsonRejection, PathRejection};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use linegauge_schemas::api::Refusal;
use linegauge_schemas::plan::Problems;

pub(super) type Answer<T> = Result<T, Refused>;

pub(super) struct Refused {
    pub(super) status: StatusCode,
    pub(super) body: Refusal,
    retry_after: Option<Duration>,
}

impl Refused {
    pub(super) fn new(status: StatusCode, error: impl Into<String>) -> Self {
        Self {
            status,
            body: Refusal { error: error.into(), problems: Vec::new() },
            retry_after: None,
        }
    }

    pub(super) fn absent(error: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, error)
    }

    pub(super) fn mistaken(error: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, error)
    }

    /// The mistakes in a file of some kind.
    pub(super) fn problems(kind: &str, problems: Problems) -> Self {
        let mut refused = Self::mistaken(problems.in_file(kind));
        refused.body.problems = problems.0;
        refused
    }

    pub(super) fn busy(status: StatusCode, error: &str, retry_after: Duration) -> Self {
        Self { retry_after: Some(retry_after), ..Self::new(status, error) }
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        let retry_after = self.retry_after.map(|wait| [(header::RETRY_AFTER, wait.as_secs() + 1)]);
        (self.status, retry_after, Json(self.body)).into_response()
    }
}

/// The controller's own failures go to its log, not to the caller.
impl From<anyhow::Error> for Refused {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("a request failed: {error:#}");
        Self::busy(
            StatusCode::SERVICE_UNAVAILABLE,
            "it could not use its storage; see its log",
            Duration::from_secs(2),
        )
    }
}

impl From<askama::Error> for Refused {
    fn from(error: askama::Error) -> Self {
        anyhow::Error::new(error).into()
    }
}

impl OperationOutput for Refused {
    type Inner = Refusal;

    fn inferred_responses(
        context: &mut GenContext,
        operation: &mut Operation,
    ) -> Vec<(Option<openapi::StatusCode>, openapi::Response)> {
        Json::<Refusal>::operation_response(context, operation)
            .into_iter()
            .map(|response| (None, response))
            .collect()
    }
}

macro_rules! from_rejections {
    ($($rejection:ty),*) => {$(
        impl From<$rejection> for Refused {
            fn from(rejection: $rejection) -> Self {
                Self::new(rejection.status(), rejection.body_text())
            }
        }
    )*};
}

from_rejections!(BytesRejection, JsonRejection, PathRejection);
