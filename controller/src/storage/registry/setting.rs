//! Single values, by name.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Secret;

use super::{Operation, Registry, Sql, values};

pub(crate) const URL: &str = "url";
/// The fingerprint that tokens hold.
pub(crate) const AUTHORITY: &str = "authority";
/// A cluster's own authority, as its certificate and its key in PEM.
pub(crate) const AUTHORITY_PEM: &str = "authority-pem";
/// The time before which records have been removed for their age.
pub(crate) const KEPT_SINCE: &str = "kept-since";
/// The same, once the removal is complete.
pub(crate) const REMOVED_BEFORE: &str = "removed-before";
/// The last reading of the clock, with the time that was trusted then, in JSON.
pub(crate) const TRUSTED_TIME: &str = "trusted-time";
/// When agents were last asked to send their records again.
pub(crate) const RESTORED: &str = "restored";
/// Which store of records belongs to this registry, in JSON.
pub(super) const PAIRING: &str = "pairing";
/// Its value means nothing.
pub(super) const PROBE: &str = "probe";
pub(crate) const PSEUDONYM_KEY: &str = "pseudonym-key";
pub(crate) const SESSION_KEY: &str = "session-key";
pub(crate) const COVERAGE: &str = "census";
/// It changes with any plan, suppression, key or cached setting.
pub(crate) const EDITION: &str = "edition";
/// Which controller is the leader, and until when.
const LEASE: &str = "lease";

/// A lease that has longer to run than this was dated by a wrong clock.
const MAX_LEASE: SignedDuration = SignedDuration::from_hours(1);

impl Registry {
    pub(crate) async fn setting(&self, name: &'static str) -> Result<Option<String>> {
        self.0.read(move |sql| get(sql, name)).await
    }

    pub(crate) async fn time_setting(&self, name: &'static str) -> Result<Option<Timestamp>> {
        Ok(self.setting(name).await?.map(|time| time.parse()).transpose()?)
    }

    pub(crate) async fn put_setting(&self, name: &'static str, value: String) -> Result<()> {
        self.amend(move |sql| put(sql, name, value)).await
    }

    /// For a value that no controller keeps in memory, so that none need read the rest again.
    pub(crate) async fn put_uncached_setting(
        &self,
        name: &'static str,
        value: String,
    ) -> Result<()> {
        self.0.write(move |sql| put(sql, name, value)).await
    }

    /// Puts an uncached value in place of the `expected` one. Returns whether that was still there.
    pub(crate) async fn swap_setting(
        &self,
        name: &'static str,
        expected: Option<String>,
        value: String,
    ) -> Result<bool> {
        let swap = move |sql: &dyn Sql| {
            if get(sql, name)? != expected {
                return Ok(false);
            }
            put(sql, name, value).map(|()| true)
        };
        self.0.write(swap).await
    }

    /// The stored value, which is made if there is none yet.
    pub(crate) async fn setting_or_else(
        &self,
        name: &'static str,
        make: impl FnOnce() -> Result<String>,
    ) -> Result<String> {
        if let Some(value) = self.setting(name).await? {
            return Ok(value);
        }
        let made = make()?;
        self.0
            .write(move |sql| {
                get(sql, name)?.map_or_else(|| put(sql, name, made.clone()).map(|()| made), Ok)
            })
            .await
    }

    /// A key that is made on first use, and never leaves the registry.
    pub(crate) async fn secret(&self, name: &'static str) -> Result<Secret> {
        Ok(self.setting_or_else(name, || Ok(Secret::generate().to_string())).await?.parse()?)
    }

    /// Gives the lease to `holder` unless another has it, and returns whether it did.
    pub(crate) async fn take_lease(
        &self,
        holder: String,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<bool> {
        let take = move |sql: &dyn Sql| {
            let held = get(sql, LEASE)?
                .map(|lease| serde_json::from_str::<(String, Timestamp)>(&lease))
                .transpose()?;
            let is_running = |ends| now < ends && ends <= now + MAX_LEASE;
            if held.is_some_and(|(other, ends)| other != holder && is_running(ends)) {
                return Ok(false);
            }
            put(sql, LEASE, serde_json::to_string(&(holder, until))?).map(|()| true)
        };
        self.0.write(take).await
    }
}

impl Operation<'_> {
    pub(crate) fn time_setting(&self, name: &str) -> Result<Option<Timestamp>> {
        Ok(get(self.sql, name)?.map(|time| time.parse()).transpose()?)
    }

    pub(crate) fn put_setting(&self, name: &str, value: String) -> Result<()> {
        put(self.sql, name, value).and_then(|()| new_edition(self.sql))
    }
}

/// Has every controller read again what it keeps in memory.
pub(super) fn new_edition(sql: &dyn Sql) -> Result<()> {
    put(sql, EDITION, Secret::generate().digest())
}

pub(super) fn get(sql: &dyn Sql, name: &str) -> Result<Option<String>> {
    sql.query("SELECT value FROM settings WHERE name = ?1", &values![name])?
        .first()
        .map(|row| row.parse(0))
        .transpose()
}

pub(super) fn put(sql: &dyn Sql, name: &str, value: String) -> Result<()> {
    sql.execute(
        "INSERT INTO settings VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2",
        &values![name, value],
    )
    .map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_lease_holds_until_it_ends_unless_a_wrong_clock_dated_it() {
        let registry = Registry::in_sqlite(None).unwrap();
        let take = async |holder: &str, second| {
            let now = Timestamp::from_second(second).unwrap();
            let until = now + SignedDuration::from_secs(15);
            registry.take_lease(holder.to_owned(), now, until).await.unwrap()
        };
        assert!(take("a", 0).await && !take("b", 14).await && take("b", 15).await);
        assert!(take("b", 86_400).await && take("a", 20).await);
    }
}
