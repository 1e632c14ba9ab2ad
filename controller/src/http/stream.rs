//! Long answers, which are made as they are sent.
//!
//! Only so many are made at once, so readers that stall hold bounded memory. The work stops when its
//! reader leaves, is dropped for making no progress, or has its token revoked.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_stream::wrappers::ReceiverStream;

use super::Api;
use super::auth::bearer_digest;
use super::connection::Hangup;
use crate::ledger::ChunkSender;
use crate::threads::lock;

const REVOCATION_CHECK_INTERVAL: Duration = Duration::from_secs(2);
const TURN_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// What an answer is read from. Each has its own turns, so that a list never waits for an export.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Ledger,
    Registry,
}

struct Job {
    source: Source,
    write: BoxFuture<'static, Result<()>>,
    pieces: ChunkSender,
}

/// Carries a job from its handler to [`supervise`].
#[derive(Clone)]
struct Pending(Arc<Mutex<Option<Job>>>);

/// An answer from the ledger. A failure part way breaks the response off, so that a part cannot be
/// taken for the whole.
pub(super) fn stream<F>(media_type: &'static str, write: impl FnOnce(ChunkSender) -> F) -> Response
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    stream_from(Source::Ledger, media_type, write)
}

pub(super) fn stream_from<F>(
    source: Source,
    media_type: &'static str,
    write: impl FnOnce(ChunkSender) -> F,
) -> Response
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (pieces, receiver) = mpsc::channel(1);
    let job = Job { source, write: Box::pin(write(pieces.clone())), pieces };
    let body = Body::from_stream(ReceiverStream::new(receiver));
    let mut response = ([(header::CONTENT_TYPE, media_type)], body).into_response();
    response.extensions_mut().insert(Pending(Arc::new(Mutex::new(Some(job)))));
    response
}

/// The middleware that runs a streamed answer's work.
pub(super) async fn supervise(State(api): State<Api>, request: Request, next: Next) -> Response {
    let authorization = request.headers().get(header::AUTHORIZATION).cloned();
    let hangup = request.extensions().get::<Hangup>().cloned();
    let mut response = next.run(request).await;
    if let Some(job) = response.extensions_mut().remove().and_then(|Pending(job)| lock(&job).take())
    {
        let reader = authorization.as_ref().and_then(bearer_digest).unwrap_or_default();
        tokio::spawn(run(api, job, reader, hangup));
    }
    response
}

async fn run(api: Api, job: Job, reader: String, hangup: Option<Hangup>) {
    let pieces = job.pieces.clone();
    let error = tokio::select! {
        biased;
        () = pieces.closed() => return,
        () = revoked(&api, &reader) => {
            // A reader that has stalled would never come to the error.
            hangup.inspect(Hangup::hang_up);
            anyhow!("the token has been revoked")
        }
        written = write_in_turn(&api, job, &reader) => match written {
            Err(error) if !pieces.is_closed() => {
                tracing::error!(error = %format_args!("{error:#}"), "a long answer failed");
                error
            }
            _ => return,
        },
    };
    pieces.send(Err(error)).await.ok();
}

async fn write_in_turn(api: &Api, Job { source, write, pieces }: Job, reader: &str) -> Result<()> {
    let turns = match source {
        Source::Ledger => &api.guards.exports,
        Source::Registry => &api.guards.lists,
    };
    let _turn = loop {
        match turns.take(reader.to_owned()) {
            Some(turn) => break turn,
            None => tokio::time::sleep(TURN_CHECK_INTERVAL).await,
        }
    };
    // As a task, its panic is an error here. Dropping the set aborts it.
    let mut writer = JoinSet::new();
    writer.spawn(write);
    while let Some(written) = writer.join_next().await {
        written??;
    }
    // The connection takes an empty piece once it has sent the last, which is in memory until then.
    pieces.send(Ok(Vec::new())).await?;
    pieces.reserve().await?;
    Ok(())
}

/// Asks the registry, since another controller or a local command may be what revokes the token.
async fn revoked(api: &Api, digest: &str) {
    loop {
        tokio::time::sleep(REVOCATION_CHECK_INTERVAL).await;
        let token = api.controller.stores.registry.token(digest.to_owned()).await;
        if token.is_ok_and(|token| token.is_some_and(|token| token.revoked.is_some())) {
            return;
        }
    }
}
