//! A load-generating connection.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use http::{Request, header};
use linegauge_schemas::methods::Direction;

use super::connection::{Connection, get};
use super::discovery::Service;
use crate::Failure;
use crate::rpm::body::{drain, send_body};
use crate::tcp::Info;

/// A connection whose transfers end sooner than this spends much of its time between them.
const SHORT_TRANSFER: Duration = Duration::from_secs(1);

pub(super) struct Load {
    pub(super) connection: Connection,
    pub(super) direction: Direction,
    /// The data received, or handed to TCP.
    bytes: Mutex<u64>,
    short_transfers: AtomicU32,
}

impl Load {
    pub(super) async fn open(
        service: &Service,
        direction: Direction,
    ) -> Result<Arc<Self>, Failure> {
        let connection = service.dial().await?;
        connection.link.reset_on_close().map_err(|error| connection.broken(error))?;
        Ok(Arc::new(Self { connection, direction, bytes: 0.into(), short_transfers: 0.into() }))
    }

    /// The data that has reached the far end's TCP, or this end's application.
    pub(super) fn delivered(&self) -> u64 {
        let bytes = *self.bytes();
        let acknowledged = |info: Info| {
            let written = info.bytes_sent - info.bytes_retransmitted + u64::from(info.bytes_unsent);
            (bytes as f64 * (info.bytes_acked as f64 / written as f64).min(1.0)) as u64
        };
        match self.direction {
            Direction::Up => Info::of(&self.connection.link.stream).map_or(0, acknowledged),
            _ => bytes,
        }
    }

    /// Loads the connection until it fails. When a server ends a transfer, another follows.
    pub(super) async fn run(&self, service: &Service) -> Failure {
        loop {
            let began = Instant::now();
            let ended = if self.direction == Direction::Up {
                self.upload(service).await
            } else {
                self.download(service).await
            };
            if let Err(failure) = ended {
                return failure;
            }
            self.short_transfers
                .fetch_add((began.elapsed() < SHORT_TRANSFER).into(), Ordering::Relaxed);
        }
    }

    /// Whether the server keeps ending its transfers, which the draft does not allow.
    pub(super) fn has_short_transfers(&self) -> bool {
        self.short_transfers.load(Ordering::Relaxed) > 2
    }

    async fn download(&self, service: &Service) -> Result<(), Failure> {
        let connection = &self.connection;
        let url = &service.urls.large;
        let body = connection.success(url, connection.begin(get(url)).await?.0).await?;
        drain(body, |data| *self.bytes() += data.len() as u64)
            .await
            .map_err(|error| connection.broken(error))
    }

    async fn upload(&self, service: &Service) -> Result<(), Failure> {
        let connection = &self.connection;
        let url = &service.urls.upload;
        let request = Request::post(url).header(header::CONTENT_TYPE, "application/octet-stream");
        let (response, body) = connection.begin(request).await?;
        let sending = async {
            // If sending fails, the response gives the reason.
            send_body(&connection.link, service.is_encrypted(), body, u64::MAX, |count| {
                *self.bytes() += count as u64
            })
            .await
            .ok();
        };
        let mut sending = std::pin::pin!(sending);
        let mut answer = std::pin::pin!(connection.success(url, response));
        // A server may answer at once and go on reading.
        tokio::select! {
            answer = &mut answer => {
                let _unread = answer?;
                sending.await;
                Ok(())
            }
            () = &mut sending => answer.await.map(drop),
        }
    }

    fn bytes(&self) -> MutexGuard<'_, u64> {
        self.bytes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
