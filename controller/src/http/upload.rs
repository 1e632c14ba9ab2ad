//! Reading a batch of records, within its limits.

use std::io::Read;

use axum::body::{Bytes, to_bytes};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use flate2::read::GzDecoder;
use linegauge_schemas::api::{Batch, MAX_BATCH_RECORDS, MAX_BODY_BYTES};

use super::{Answer, Refused};

pub(super) async fn read_batch(request: Request) -> Answer<Batch> {
    let (request, body) = request.into_parts();
    let text = |name| request.headers.get(name).and_then(|value| value.to_str().ok());
    let length = text(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
    if length.is_some_and(|length| length > MAX_BODY_BYTES as u64) {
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
    let body = to_bytes(body, MAX_BODY_BYTES).await.map_err(|_| too_large())?;
    let json = if is_compressed { decompress(&body)? } else { body };
    let batch: Batch = serde_json::from_slice(&json).map_err(unreadable)?;
    if batch.records.len() > MAX_BATCH_RECORDS {
        let limit = format!("a batch holds {MAX_BATCH_RECORDS} records at most");
        return Err(Refused::new(StatusCode::PAYLOAD_TOO_LARGE, limit));
    }
    Ok(batch)
}

fn decompress(body: &[u8]) -> Answer<Bytes> {
    let mut json = Vec::new();
    GzDecoder::new(body)
        .take(MAX_BODY_BYTES as u64 + 1)
        .read_to_end(&mut json)
        .map_err(unreadable)?;
    if json.len() > MAX_BODY_BYTES { Err(too_large()) } else { Ok(json.into()) }
}

fn too_large() -> Refused {
    let limit = format!("a batch is {} MiB at most, decompressed too", MAX_BODY_BYTES >> 20);
    Refused::new(StatusCode::PAYLOAD_TOO_LARGE, limit)
}

fn unreadable(error: impl std::error::Error) -> Refused {
    Refused::new(StatusCode::BAD_REQUEST, format!("the batch cannot be read: {error}"))
}
