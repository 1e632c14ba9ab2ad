//! What the registry knows of the store of records that belongs to it, and asking agents for the
//! records that this may have lost.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Secret;
use serde::{Deserialize, Serialize};

use super::setting::{self, PAIRING, PROBE, RESTORED};
use super::{Operation, Registry, Sql, after};

/// The records hold the same id and generation. No transaction spans both stores, so each change
/// is announced here, made there, and confirmed here.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pairing {
    pub(crate) id: String,
    /// Whether the records are known to have been given the id.
    pub(crate) is_confirmed: bool,
    /// It rises while a controller runs, so an older copy of one store has a lower one.
    pub(crate) generation: u64,
    /// Whether the records may have the next generation already.
    pub(crate) is_advancing: bool,
}

impl Pairing {
    /// With a new id, for records of some generation.
    pub(crate) fn new(generation: u64) -> Self {
        let id = Secret::generate().digest();
        Self { id, is_confirmed: false, generation, is_advancing: false }
    }
}

/// What a registry of any format says of itself.
#[derive(Debug, Default, PartialEq)]
pub(in crate::storage) struct RegistryState {
    pub(in crate::storage) pairing: Option<Pairing>,
    /// Whether a controller has ever finished starting on it, or it has been filled otherwise.
    pub(in crate::storage) is_used: bool,
}

impl RegistryState {
    pub(in crate::storage) fn read(sql: &dyn Sql) -> Result<Self> {
        let used = format!(
            "SELECT name FROM settings WHERE name NOT IN ('{PAIRING}', '{PROBE}') UNION ALL SELECT name FROM agents LIMIT 1"
        );
        Ok(Self { pairing: get(sql)?, is_used: !sql.query(&used, &[])?.is_empty() })
    }
}

impl Registry {
    pub(in crate::storage) async fn state(&self) -> Result<RegistryState> {
        self.0.read(RegistryState::read).await
    }

    /// Makes a write that means nothing.
    pub(in crate::storage) async fn try_write(&self) -> Result<()> {
        self.0.write(|sql| setting::put(sql, PROBE, Secret::generate().digest())).await
    }

    /// Changes the pairing, which is made if there is none, and returns it.
    pub(in crate::storage) async fn change_pairing(
        &self,
        change: impl FnOnce(&mut Pairing) + Send + 'static,
    ) -> Result<Pairing> {
        let work = |sql: &dyn Sql| {
            let mut pairing = get(sql)?.unwrap_or_else(|| Pairing::new(0));
            change(&mut pairing);
            put(sql, &pairing).map(|()| pairing)
        };
        self.0.write(work).await
    }
}

impl Operation<'_> {
    pub(crate) fn put_pairing(&self, pairing: &Pairing) -> Result<()> {
        put(self.sql, pairing)
    }

    /// Has every agent send again the records that it still holds. Returns the time that they are
    /// told. The caller audits it.
    ///
    /// An agent does that when the time differs from the one that it was told last. So the time
    /// always rises, and has a random part for when a restore has taken the last one away.
    pub(crate) fn request_redelivery(&self) -> Result<Timestamp> {
        let previous = setting::get(self.sql, RESTORED)?.and_then(|time| time.parse().ok());
        let [a, b, c, ..] = Secret::generate().into_bytes();
        let jitter = SignedDuration::from_nanos(u32::from_le_bytes([a, b, c, 0]).into());
        let time = after(previous.unwrap_or(Timestamp::MIN), self.now) + jitter;
        setting::put(self.sql, RESTORED, time.to_string())?;
        setting::new_edition(self.sql).map(|()| time)
    }
}

pub(super) fn get(sql: &dyn Sql) -> Result<Option<Pairing>> {
    Ok(setting::get(sql, PAIRING)?.map(|json| serde_json::from_str(&json)).transpose()?)
}

fn put(sql: &dyn Sql, pairing: &Pairing) -> Result<()> {
    setting::put(sql, PAIRING, serde_json::to_string(pairing)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::Actor;

    async fn request(registry: &Registry, now: &str) -> Timestamp {
        let request = |operation: &Operation<'_>| operation.request_redelivery();
        registry.operate(&Actor::local(), now.parse().unwrap(), request).await.unwrap();
        registry.time_setting(RESTORED).await.unwrap().unwrap()
    }

    #[tokio::test]
    async fn each_request_tells_a_new_time_whatever_the_clock_says() {
        let registry = Registry::in_sqlite(None).unwrap();
        let mut told = Vec::new();
        for now in ["2027-01-01T00:00Z", "2027-01-01T00:00Z", "1970-01-01T00:00Z"] {
            told.push(request(&registry, now).await);
        }
        assert!(told.is_sorted_by(|a, b| a < b), "{told:?}");

        let restored = Registry::in_sqlite(None).unwrap();
        assert_ne!(request(&restored, "2027-01-01T00:00Z").await, told[0]);
    }
}
