//! Changing the key between agents and peers so that no test fails.
//!
//! Peers are given a new key first, and agents only once every peer has it. Peers then go on
//! accepting the older keys for a grace period, for the agents that have not called yet.

use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::KeySummary;
use linegauge_schemas::{PeerKey, Secret};

use crate::Controller;
use crate::storage::StoredKey;

/// A peer that has been silent for this long is taken to be gone.
const PEER_PATIENCE: SignedDuration = SignedDuration::from_hours(24);

/// Peers that share a token and an address count as one, so all get time for this many fetches.
const FETCHES_AHEAD: u32 = 3;

/// The keys, oldest first.
#[derive(Default)]
pub(crate) struct KeyRing(Vec<StoredKey>);

impl KeyRing {
    /// The key for agents to show.
    pub(crate) fn issued(&self) -> Option<PeerKey> {
        self.0.iter().rfind(|key| key.issued.is_some()).map(shared)
    }

    /// The keys for peers to accept.
    pub(crate) fn accepted(&self, now: Timestamp) -> Vec<PeerKey> {
        self.live(now).map(|(key, _)| shared(key)).collect()
    }

    pub(crate) fn summaries(&self, now: Timestamp) -> Vec<KeySummary> {
        let summary = |(key, retires): (&StoredKey, _)| KeySummary {
            id: shared(key).id,
            created: key.created,
            issued: key.issued,
            retires,
        };
        self.live(now).map(summary).collect()
    }

    /// The keys that have not retired, each with the time at which it will.
    fn live(&self, now: Timestamp) -> impl Iterator<Item = (&StoredKey, Option<Timestamp>)> {
        let retirements = self.0.iter().enumerate().map(|(index, key)| {
            let later = self.0[index + 1..].iter();
            (key, later.filter_map(|later| Some(later.issued? + later.grace)).min())
        });
        retirements.filter(move |(_, retires)| retires.is_none_or(|retires| now < retires))
    }
}

fn shared(key: &StoredKey) -> PeerKey {
    PeerKey { id: key.serial as u8, key: key.key.clone() }
}

impl Controller {
    pub(crate) async fn key_ring(&self) -> Result<KeyRing> {
        self.registry.keys().await.map(KeyRing)
    }

    /// Makes a key. The very first is issued at once. Returns false if another was made meanwhile.
    pub(crate) async fn add_key(
        &self,
        KeyRing(keys): &KeyRing,
        grace: SignedDuration,
        now: Timestamp,
    ) -> Result<bool> {
        let key = StoredKey {
            serial: keys.last().map_or(0, |newest| newest.serial + 1),
            key: Secret::generate().to_string(),
            created: now,
            issued: keys.is_empty().then_some(now),
            grace,
        };
        self.registry.add_key(key).await
    }

    /// Issues a new key once the peers have it, and forgets those that have retired.
    pub(crate) async fn advance_rotation(
        &self,
        peers_fetch_every: Duration,
        now: Timestamp,
    ) -> Result<()> {
        let ring = self.key_ring().await?;
        if let Some((oldest, _)) =
            ring.live(now).next().filter(|(key, _)| key.serial > ring.0[0].serial)
        {
            self.registry.remove_keys(oldest.serial).await?;
        }
        let Some(new) = ring.0.last().filter(|key| key.issued.is_none()) else { return Ok(()) };
        let is_awaited = now < new.created + PEER_PATIENCE
            && self.registry.has_peer_last_seen(new.created - PEER_PATIENCE..new.created).await?;
        if !is_awaited && now >= new.created + FETCHES_AHEAD * peers_fetch_every {
            self.registry.issue_key(new.serial, now).await?;
            tracing::info!("agents now get peer key {}", shared(new).id);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(minute: i64) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_mins(minute)
    }

    /// The id that agents get, and those that peers accept, once `peers` have called.
    async fn state(controller: &Controller, minute: i64, peers: &[&str]) -> (u8, Vec<u8>) {
        for peer in peers {
            controller.registry.mark_peer_seen(peer.to_string(), at(minute)).await.unwrap();
        }
        controller.advance_rotation(Duration::from_mins(1), at(minute)).await.unwrap();
        let ring = controller.key_ring().await.unwrap();
        (ring.issued().unwrap().id, ring.accepted(at(minute)).iter().map(|key| key.id).collect())
    }

    async fn rotating() -> std::sync::Arc<Controller> {
        let controller =
            Controller::open(&crate::Storage::Memory, Default::default()).await.unwrap();
        for minute in [0, 10] {
            let ring = controller.key_ring().await.unwrap();
            controller.add_key(&ring, SignedDuration::from_mins(60), at(minute)).await.unwrap();
            state(&controller, 0, &["a", "b"]).await;
        }
        controller
    }

    #[tokio::test]
    async fn agents_get_a_key_only_once_every_peer_has_it_and_the_old_one_lasts_its_grace() {
        let controller = rotating().await;
        assert_eq!(state(&controller, 30, &["a"]).await, (0, vec![0, 1]));
        assert_eq!(state(&controller, 40, &["b"]).await, (1, vec![0, 1]));
        assert_eq!(state(&controller, 99, &[]).await, (1, vec![0, 1]));
        assert_eq!(state(&controller, 100, &[]).await, (1, vec![1]));
        assert_eq!(controller.key_ring().await.unwrap().0.len(), 1);
    }

    #[tokio::test]
    async fn a_peer_that_is_gone_holds_a_rotation_up_for_a_day() {
        let controller = rotating().await;
        assert_eq!(state(&controller, 1449, &["a"]).await.0, 0);
        assert_eq!(state(&controller, 1450, &["a"]).await.0, 1);
    }
}
