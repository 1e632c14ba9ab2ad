//! Requests that are not carried out.

use std::time::Duration;

use aide::OperationOutput;
use aide::generate::GenContext;
use aide::openapi::{self, Operation};
use axum::Json;
use axum::extract::rejection::{BytesRejection, JsonRejection, PathRejection};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use linegauge_schemas::api;

use crate::refusal::Refusal;

pub(crate) type Answer<T> = Result<T, Refused>;

pub(crate) struct Refused {
    pub(crate) status: StatusCode,
    pub(crate) body: api::Refusal,
    retry_after: Option<Duration>,
}

impl Refused {
    pub(crate) fn new(status: StatusCode, error: impl Into<String>) -> Self {
        Self {
            status,
            body: api::Refusal { error: error.into(), problems: Vec::new() },
            retry_after: None,
        }
    }

    pub(crate) fn not_found(error: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, error)
    }

    pub(crate) fn busy(status: StatusCode, error: &str, retry_after: Duration) -> Self {
        Self { retry_after: Some(retry_after), ..Self::new(status, error) }
    }

    /// The header that says when to try again, if that may help.
    pub(crate) fn retry_after(&self) -> Option<[(HeaderName, u64); 1]> {
        self.retry_after.map(|wait| [(header::RETRY_AFTER, wait.as_secs() + 1)])
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        tracing::debug!(
            status = self.status.as_u16(),
            error = self.body.error,
            "refused a request"
        );
        (self.status, self.retry_after(), Json(self.body)).into_response()
    }
}

/// The controller's own failures go to its log, not to the caller.
impl From<anyhow::Error> for Refused {
    fn from(error: anyhow::Error) -> Self {
        error.downcast::<Refusal>().map(Self::from).unwrap_or_else(|error| {
            tracing::error!(error = %format_args!("{error:#}"), "a request failed");
            Self::busy(
                StatusCode::SERVICE_UNAVAILABLE,
                "it could not use its storage; see its log",
                Duration::from_secs(2),
            )
        })
    }
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::Invalid(_) | Refusal::BadFile(..) => StatusCode::UNPROCESSABLE_ENTITY,
            Refusal::NotFound(_) => StatusCode::NOT_FOUND,
            Refusal::Conflict(_) => StatusCode::CONFLICT,
            Refusal::Unauthorized(_) => StatusCode::UNAUTHORIZED,
            Refusal::NotStarted => StatusCode::SERVICE_UNAVAILABLE,
        };
        let mut refused = Self::new(status, refusal.to_string());
        if let Refusal::BadFile(_, problems) = refusal {
            refused.body.problems = problems.0;
        }
        refused
    }
}

impl From<askama::Error> for Refused {
    fn from(error: askama::Error) -> Self {
        anyhow::Error::new(error).into()
    }
}

impl OperationOutput for Refused {
    type Inner = api::Refusal;

    fn inferred_responses(
        context: &mut GenContext,
        operation: &mut Operation,
    ) -> Vec<(Option<openapi::StatusCode>, openapi::Response)> {
        Json::<api::Refusal>::operation_response(context, operation)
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
