//! Requests that are not carried out.

use axum::Json;
use axum::extract::rejection::{BytesRejection, JsonRejection, QueryRejection};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use linegauge_schemas::api::Refusal;
use linegauge_schemas::plan::Problems;

pub(super) type Answer<T> = Result<T, Refused>;

pub(super) struct Refused(StatusCode, Refusal);

impl Refused {
    pub(super) fn new(status: StatusCode, error: impl Into<String>) -> Self {
        Self(status, Refusal { error: error.into(), problems: Vec::new() })
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

/// The controller's own failures go to its log, not to the caller.
impl From<anyhow::Error> for Refused {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("a request failed: {error:#}");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "it could not use its storage; see its log")
    }
}

impl From<Problems> for Refused {
    fn from(problems: Problems) -> Self {
        Self(
            StatusCode::UNPROCESSABLE_ENTITY,
            Refusal { error: problems.to_string(), problems: problems.0 },
        )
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

from_rejections!(BytesRejection, JsonRejection, QueryRejection);
