//! Where a peer's keys come from.

use std::time::Duration;

use anyhow::Result;
use linegauge_client::Client;
use linegauge_schemas::{PeerKey, Token};

const RETRY_INTERVAL: Duration = Duration::from_secs(3);
const REFRESH_INTERVAL: Duration = Duration::from_secs(60);

/// Whom a peer serves.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Access {
    /// Anyone who asks.
    Open,
    /// Holders of one of these keys.
    Keys(Vec<PeerKey>),
    /// The agents of the controller that this token leads to.
    Fleet(Token),
}

impl Access {
    /// The initial keys, or `None` to serve anyone. Retries while the controller is unreachable.
    pub(crate) async fn initial_keys(&self) -> Result<Option<Vec<PeerKey>>> {
        let client = match self {
            Self::Open => return Ok(None),
            Self::Keys(keys) => return Ok(Some(keys.clone())),
            Self::Fleet(token) => Client::new(token.clone())?,
        };
        loop {
            match client.peer_keys().await {
                Err(error) if !error.is_final() => tracing::warn!(%error, "waiting for the keys"),
                answer => return Ok(Some(answer?.0)),
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    /// Periodically fetches the controller's keys and calls `update`. While it is unreachable, the
    /// last keys stay valid.
    pub(crate) async fn refresh_keys(self, update: impl Fn(Vec<PeerKey>)) -> Result<()> {
        let Self::Fleet(token) = self else { return Ok(()) };
        let client = Client::new(token)?;
        let mut wait = REFRESH_INTERVAL;
        loop {
            match client.peer_keys().await {
                Ok((keys, next_in)) => {
                    wait = next_in
                        .unwrap_or(REFRESH_INTERVAL)
                        .clamp(Duration::from_secs(1), REFRESH_INTERVAL);
                    update(keys);
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot refresh the keys; keeping the current ones")
                }
            }
            tokio::time::sleep(wait).await;
        }
    }
}
