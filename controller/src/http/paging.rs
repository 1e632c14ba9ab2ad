//! Answering with a list: one page with a link to the next, or the whole of it as a stream.

use anyhow::Result;
use axum::Json;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use linegauge_schemas::api::MAX_PAGE_ITEMS;
use serde::Serialize;

use super::stream::{Source, stream_from};
use super::{Answer, Refused};

/// A list that is read a batch at a time.
pub(super) trait List: Send + 'static {
    type Item: Serialize + Send;

    /// The next items, of which there may be none, each with the `after` that leads past it.
    /// `None` at the end.
    fn next(&mut self) -> impl Future<Output = Result<Option<Batch<Self::Item>>>> + Send;
}

pub(super) type Batch<T> = Vec<(String, T)>;

pub(super) async fn answer(list: impl List, limit: Option<u32>, uri: &Uri) -> Answer<Response> {
    match limit {
        None => whole(list).await,
        Some(limit @ 1..=MAX_PAGE_ITEMS) => page(list, limit as usize, uri).await,
        Some(limit) => Err(Refused::new(
            StatusCode::BAD_REQUEST,
            format!(
                "the limit {limit} is out of range; give 1 to {MAX_PAGE_ITEMS}, or none for the whole list"
            ),
        )),
    }
}

async fn page(mut list: impl List, limit: usize, uri: &Uri) -> Answer<Response> {
    let mut items = Vec::new();
    while items.len() <= limit
        && let Some(batch) = list.next().await?
    {
        items.extend(batch);
    }
    let link = (items.len() > limit).then(|| [(header::LINK, link(uri, &items[limit - 1].0))]);
    let items: Vec<_> = items.into_iter().take(limit).map(|(_, item)| item).collect();
    Ok((link, Json(items)).into_response())
}

/// The same query, with another `after`.
fn link(uri: &Uri, after: &str) -> String {
    let mut query: Vec<(String, String)> =
        serde_html_form::from_str(uri.query().unwrap_or_default()).unwrap_or_default();
    query.retain(|(key, _)| key != "after");
    query.push(("after".to_owned(), after.to_owned()));
    let query = serde_html_form::to_string(query).expect("pairs of strings are a query");
    format!("<{}?{query}>; rel=\"next\"", uri.path())
}

async fn whole(mut list: impl List) -> Answer<Response> {
    // The first batch is read here, where a failure can still have its status.
    let mut next = list.next().await?;
    Ok(stream_from(Source::Registry, "application/json", |output| async move {
        let mut piece = b"[".to_vec();
        let mut separator = "";
        while let Some(batch) = next {
            for (_, item) in batch {
                piece.extend(std::mem::replace(&mut separator, ",").as_bytes());
                serde_json::to_writer(&mut piece, &item)?;
            }
            output.send(Ok(std::mem::take(&mut piece))).await?;
            next = list.next().await?;
        }
        piece.push(b']');
        Ok(output.send(Ok(piece)).await?)
    }))
}
