//! Changing the key between agents and peers so that no test fails.
//!
//! Peers are given a new key first, and agents only once every peer has it. Peers then go on
//! accepting the older keys for a grace period, for the agents that have not called yet.

use std::time::Duration;

use anyhow::{Result, bail};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::{KeySummary, Rotation};
use linegauge_schemas::{PeerKey, Secret};

use super::Fleet;
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation, Registry, StoredKey};

/// A peer that has been silent for this long is taken to be gone.
const PEER_TIMEOUT: SignedDuration = SignedDuration::from_hours(24);

/// Peers that share a token and an address count as one, so all get time for this many fetches.
const FETCHES_AHEAD: u32 = 3;

/// Longer than an agent loads the line without hearing from its controller.
const DEFAULT_GRACE: Duration = Duration::from_hours(30 * 24);

/// A peer tries each key on every latency probe.
const MAX_KEYS: usize = 8;

/// The keys, oldest first.
#[derive(Default)]
pub(crate) struct KeyRing(Vec<StoredKey>);

impl KeyRing {
    pub(crate) async fn read(registry: &Registry) -> Result<Self> {
        registry.keys().await.map(Self)
    }

    /// A new key to follow these. The very first is issued at once.
    fn next_key(&self, grace: SignedDuration, now: Timestamp) -> StoredKey {
        StoredKey {
            serial: self.0.last().map_or(0, |newest| newest.serial + 1),
            key: Secret::generate().to_string(),
            created: now,
            issued: self.0.is_empty().then_some(now),
            grace,
        }
    }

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

impl Fleet {
    pub(crate) async fn key_ring(&self) -> Result<KeyRing> {
        KeyRing::read(&self.registry).await
    }

    /// Makes the first key, unless there is one.
    pub(crate) async fn ensure_key(&self, now: Timestamp) -> Result<()> {
        let ring = self.key_ring().await?;
        if ring.issued().is_none() {
            self.registry.add_first_key(ring.next_key(SignedDuration::ZERO, now)).await?;
        }
        Ok(())
    }

    /// Begins a rotation.
    pub(crate) async fn rotate_key(
        &self,
        actor: &Actor,
        rotation: Rotation,
        now: Timestamp,
    ) -> Result<()> {
        let grace = rotation.grace.unwrap_or(DEFAULT_GRACE.into());
        let ring = self.key_ring().await?;
        if ring.live(now).count() >= MAX_KEYS && !grace.get().is_zero() {
            bail!(Refusal::Invalid(format!(
                "peers accept {MAX_KEYS} keys already; wait for one to retire, or give a grace of 0"
            )));
        }
        let is_under_way = ring.live(now).any(|(key, _)| key.issued.is_none());
        let key = ring.next_key(grace.get().try_into()?, now);
        let rotate = move |operation: &Operation<'_>| {
            if is_under_way || !operation.add_key(key)? {
                bail!(Refusal::Conflict(
                    "the last new key is still on its way to the peers".into()
                ));
            }
            operation.audit(None, &format!("rotated the peers' key, with a grace of {grace}"))
        };
        self.registry.operate(actor, now, rotate).await
    }

    /// Notes that a peer has been sent every key that was made before `now`.
    pub(crate) async fn note_peer(&self, peer: String, now: Timestamp) -> Result<()> {
        self.registry.mark_peer_seen(peer, now).await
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
        let is_awaited = now < new.created + PEER_TIMEOUT
            && self.registry.has_peer_last_seen(new.created - PEER_TIMEOUT..new.created).await?;
        if !is_awaited && now >= new.created + FETCHES_AHEAD * peers_fetch_every {
            self.registry.issue_key(new.serial, now).await?;
            tracing::info!(key = shared(new).id, "agents now get a new peer key");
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
    async fn state(fleet: &Fleet, minute: i64, peers: &[&str]) -> (u8, Vec<u8>) {
        for peer in peers {
            fleet.note_peer(peer.to_string(), at(minute)).await.unwrap();
        }
        fleet.advance_rotation(Duration::from_mins(1), at(minute)).await.unwrap();
        let ring = fleet.key_ring().await.unwrap();
        (ring.issued().unwrap().id, ring.accepted(at(minute)).iter().map(|key| key.id).collect())
    }

    /// A fleet with two peers, whose rotation with an hour's grace began at minute 10.
    async fn rotating() -> Fleet {
        let fleet = Fleet::new(Registry::in_sqlite(None).unwrap());
        fleet.ensure_key(at(0)).await.unwrap();
        state(&fleet, 0, &["a", "b"]).await;
        let rotation = Rotation { grace: Some(Duration::from_hours(1).into()) };
        fleet.rotate_key(&Actor::local(), rotation, at(10)).await.unwrap();
        fleet
    }

    #[tokio::test]
    async fn agents_get_a_key_only_once_every_peer_has_it_and_the_old_one_lasts_its_grace() {
        let fleet = rotating().await;
        assert_eq!(state(&fleet, 30, &["a"]).await, (0, vec![0, 1]));
        assert_eq!(state(&fleet, 40, &["b"]).await, (1, vec![0, 1]));
        assert_eq!(state(&fleet, 99, &[]).await, (1, vec![0, 1]));
        assert_eq!(state(&fleet, 100, &[]).await, (1, vec![1]));
        assert_eq!(fleet.key_ring().await.unwrap().0.len(), 1);
    }

    #[tokio::test]
    async fn a_peer_that_is_gone_holds_a_rotation_up_for_a_day() {
        let fleet = rotating().await;
        assert_eq!(state(&fleet, 1449, &["a"]).await.0, 0);
        assert_eq!(state(&fleet, 1450, &["a"]).await.0, 1);
    }
}
