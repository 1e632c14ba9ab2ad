//! Receiving batches of records in bounded memory, and slowing a fleet that sends them too fast.

use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::http::{StatusCode, header};
use flate2::read::GzDecoder;
use linegauge_schemas::Name;
use linegauge_schemas::api::{MAX_BATCH_RECORDS, MAX_BODY_BYTES};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_stream::StreamExt;

use super::quota::{Permit, Quota};
use super::{Answer, Refused};
use crate::threads::{cores, lock};

/// Batches being received or stored. An agent may have a second while its first times out.
const MAX_UPLOADS: u32 = 1024;
const UPLOADS_OF_ONE_AGENT: u32 = 2;
/// The bytes of all bodies as they were sent, and of the JSON that is being read or stored.
const ARRIVING_BYTES: usize = 64 << 20;
const UNPACKED_BYTES: usize = 16 << 20;
/// A batch that has had no memory for this long is turned away.
const MEMORY_TIMEOUT: Duration = Duration::from_secs(2);

/// Each caller that is turned away is asked to return this much later than the one before, so the
/// waits grow with the crowd, and the crowd does not return at once.
const RETRY_SPACING: Duration = Duration::from_millis(10);
const MAX_RETRY_AFTER: Duration = Duration::from_mins(15);

pub(super) struct Uploads {
    quota: Arc<Quota<Name>>,
    arriving: Arc<Semaphore>,
    unpacked: Arc<Semaphore>,
    /// More readers than cores would only slow every other request.
    readers: Semaphore,
    last_retry: Mutex<Instant>,
}

/// A body that has arrived, and has the memory to be read.
pub(super) struct Upload<'a> {
    uploads: &'a Uploads,
    body: Vec<u8>,
    /// The size of its JSON, if it is compressed.
    unpacked_size: Option<usize>,
    reservation: Reservation,
}

/// What an upload holds until it is stored.
pub(super) struct Reservation {
    _permit: Permit<Name>,
    _bytes: Vec<OwnedSemaphorePermit>,
}

#[derive(Deserialize)]
struct RawBatch<'a> {
    #[serde(borrow)]
    records: Vec<&'a RawValue>,
}

impl Uploads {
    pub(super) fn new() -> Self {
        Self {
            quota: Quota::new(MAX_UPLOADS, UPLOADS_OF_ONE_AGENT),
            arriving: Semaphore::new(ARRIVING_BYTES).into(),
            unpacked: Semaphore::new(UNPACKED_BYTES).into(),
            readers: Semaphore::new(cores()),
            last_retry: Instant::now().into(),
        }
    }

    pub(super) async fn receive(&self, agent: &Name, request: Request) -> Answer<Upload<'_>> {
        let permit = self.quota.take(agent.clone()).ok_or_else(|| self.turn_away())?;
        let (request, body) = request.into_parts();
        let text = |name| request.headers.get(name).and_then(|value| value.to_str().ok());
        if text(header::CONTENT_LENGTH).and_then(|length| length.parse().ok())
            > Some(MAX_BODY_BYTES as u64)
        {
            return Err(too_large());
        }
        let is_compressed = match text(header::CONTENT_ENCODING) {
            None | Some("identity") => false,
            Some("gzip") => true,
            Some(_) => {
                return Err(Refused::new(
                    StatusCode::UNSUPPORTED_MEDIA_TYPE,
                    "the only encoding is gzip",
                ));
            }
        };

        let take = |bytes: usize| {
            self.arriving.clone().try_acquire_many_owned(bytes as u32).map_err(|_| self.turn_away())
        };
        let mut pieces = body.into_data_stream();
        let mut body = Vec::new();
        let mut arrived = take(0)?;
        while let Some(piece) = pieces
            .try_next()
            .await
            .map_err(|_| Refused::new(StatusCode::REQUEST_TIMEOUT, "the batch was cut short"))?
        {
            if body.len() + piece.len() > MAX_BODY_BYTES {
                return Err(too_large());
            }
            arrived.merge(take(piece.len())?);
            body.extend_from_slice(&piece);
        }
        // A gzip file ends with its content's size. One that lies fails its check, or is cut short.
        let unpacked_size = is_compressed
            .then(|| body.last_chunk().map_or(0, |size| u32::from_le_bytes(*size) as usize));
        let size = unpacked_size.unwrap_or(body.len());
        if size > MAX_BODY_BYTES {
            return Err(too_large());
        }
        let unpacked = tokio::time::timeout(
            MEMORY_TIMEOUT,
            self.unpacked.clone().acquire_many_owned(size as u32),
        )
        .await;
        let unpacked = unpacked.ok().and_then(Result::ok).ok_or_else(|| self.turn_away())?;
        Ok(Upload {
            uploads: self,
            body,
            unpacked_size,
            reservation: Reservation { _permit: permit, _bytes: vec![arrived, unpacked] },
        })
    }

    fn turn_away(&self) -> Refused {
        let mut last_retry = lock(&self.last_retry);
        let now = Instant::now();
        *last_retry =
            (*last_retry + RETRY_SPACING).clamp(now + MEMORY_TIMEOUT, now + MAX_RETRY_AFTER);
        Refused::busy(StatusCode::SERVICE_UNAVAILABLE, "it is busy", *last_retry - now)
    }
}

impl Upload<'_> {
    /// Splits the batch into the texts of its records, and gives them to `check` on a thread that may block.
    pub(super) async fn read<T: Send + 'static>(
        self,
        check: impl FnOnce(&[&RawValue]) -> T + Send + 'static,
    ) -> Answer<(T, Reservation)> {
        let Self { uploads, body, unpacked_size, reservation } = self;
        let read = move || {
            let json = match unpacked_size {
                Some(size) => decompress(&body, size)?,
                None => body,
            };
            let RawBatch { records } = serde_json::from_slice(&json).map_err(unreadable)?;
            if records.len() > MAX_BATCH_RECORDS {
                return Err(Refused::new(
                    StatusCode::PAYLOAD_TOO_LARGE,
                    format!("a batch holds {MAX_BATCH_RECORDS} records at most"),
                ));
            }
            Ok((check(&records), reservation))
        };
        let _turn = uploads.readers.acquire().await.map_err(anyhow::Error::new)?;
        tokio::task::spawn_blocking(read).await.map_err(anyhow::Error::new)?
    }
}

fn decompress(body: &[u8], size: usize) -> Answer<Vec<u8>> {
    let mut json = Vec::with_capacity(size + 1);
    GzDecoder::new(body).take(size as u64 + 1).read_to_end(&mut json).map_err(unreadable)?;
    if json.len() > size { Err(too_large()) } else { Ok(json) }
}

fn too_large() -> Refused {
    let limit = format!("a batch is {} MiB at most, decompressed too", MAX_BODY_BYTES >> 20);
    Refused::new(StatusCode::PAYLOAD_TOO_LARGE, limit)
}

fn unreadable(error: impl std::error::Error) -> Refused {
    Refused::new(StatusCode::BAD_REQUEST, format!("the batch cannot be read: {error}"))
}

#[cfg(test)]
mod tests {
    use axum::response::IntoResponse;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn uploads_beyond_the_memory_are_asked_to_return_later_and_later() {
        let uploads = Uploads::new();
        let send = async |agent: &str| {
            uploads
                .receive(&agent.parse().unwrap(), Request::new(vec![b' '; MAX_BODY_BYTES].into()))
                .await
        };
        let held = [send("a").await.ok().unwrap(), send("b").await.ok().unwrap()];
        let wait = |refused: Refused| {
            refused.into_response().headers()[header::RETRY_AFTER]
                .to_str()
                .unwrap()
                .parse::<u32>()
                .unwrap()
        };
        assert_eq!(wait(send("c").await.err().unwrap()), 3);
        assert!((50..=63).contains(&wait(
            (0..6000).map(|_| uploads.turn_away()).reduce(|_, later| later).unwrap()
        )));
        drop(held);
        assert!(send("c").await.is_ok());
    }
}
