//! The store's typed key-value settings.

use std::collections::BTreeSet;
use std::marker::PhantomData;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::{AssignedPlan, Suppression};
use linegauge_schemas::methods::Direction;
use linegauge_schemas::plan::Tier;
use linegauge_schemas::{Name, PeerKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Store, json};
use crate::clock::ControllerTime;
use crate::full_length::BoostHistory;
use crate::gateway::Addresses;
use crate::identity::Enrolment;

pub(crate) struct Setting<T> {
    name: &'static str,
    value: PhantomData<T>,
}

const fn named<T>(name: &'static str) -> Setting<T> {
    Setting { name, value: PhantomData }
}

pub(crate) const ENROLMENT: Setting<Enrolment> = named("enrolment");
/// The plan file's latest revision, for a standalone agent.
pub(crate) const LOCAL_PLAN: Setting<AssignedPlan> = named("local-plan");
/// The last value of `--wan`, and the WAN interface that was last seen up.
pub(crate) const WAN: Setting<String> = named("wan");
pub(crate) const WAN_SEEN: Setting<String> = named("wan-seen");
pub(crate) const ADDRESSES: Setting<Addresses> = named("addresses");
pub(crate) const PULL: Setting<PullState> = named("pull");
pub(crate) const PEER_KEY: Setting<PeerKey> = named("peer-key");
pub(crate) const SUPPRESSIONS: Setting<Vec<Suppression>> = named("suppressions");
pub(crate) const TIER: Setting<Tier> = named("tier");
pub(crate) const CONTROLLER_TIME: Setting<ControllerTime> = named("heard");
pub(crate) const HAS_HAD_NTP: Setting<bool> = named("has-had-ntp");
/// The plans for which the controller counts as lost.
pub(crate) const CONTROLLER_LOST: Setting<BTreeSet<Name>> = named("controller-lost");
pub(crate) const UNAUTHORIZED: Setting<bool> = named("shut-out");
/// The controller has refused this agent as a copy of another.
pub(crate) const COPY: Setting<bool> = named("copy");
pub(crate) const LAST_DELIVERY: Setting<Timestamp> = named("last-delivery");
pub(super) const RETRY: Setting<Retry> = named("retry");
/// The store has lost records, and their slots have yet to be accounted for.
pub(crate) const LOST: Setting<bool> = named("lost");

/// The state from the latest successful pull.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PullState {
    pub(crate) version: Option<String>,
    /// The latest time at which an assignment is known to have ended.
    pub(crate) ended: Option<Timestamp>,
    pub(crate) restored: Option<Timestamp>,
}

/// Which rejected records are to be sent again.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Retry {
    /// The earliest of their slots, in seconds.
    pub(super) first_slot: i64,
    /// When one was last rejected.
    pub(super) rejected: Timestamp,
}

pub(crate) fn boosts(direction: Direction) -> Setting<BoostHistory> {
    named(if direction == Direction::Up { "boosts-up" } else { "boosts-down" })
}

/// The settings that no controller can resend, and the file that holds a backup of them.
const BACKED_UP: [&str; 3] = [ENROLMENT.name, LOCAL_PLAN.name, WAN.name];
pub(super) const BACKUP_FILE: &str = "identity.json";

impl Store {
    pub(crate) fn get<T: DeserializeOwned>(&self, setting: Setting<T>) -> Result<Option<T>> {
        let sql = "SELECT value FROM settings WHERE name = ?";
        Ok(self.rows(sql, [setting.name], |row| Ok(json(row, 0)))?.pop().flatten())
    }

    /// Stores a value. An unchanged value causes no write to flash.
    pub(crate) fn put<T: Serialize>(&self, setting: Setting<T>, value: &T) -> Result<()> {
        let sql = "INSERT INTO settings VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2";
        if self.execute(sql, (setting.name, &serde_json::to_string(value)?))? > 0
            && BACKED_UP.contains(&setting.name)
        {
            self.back_up_settings()?;
        }
        Ok(())
    }

    pub(super) fn forget<T>(&self, setting: Setting<T>) -> Result<()> {
        self.execute("DELETE FROM settings WHERE name = ?", [setting.name]).map(drop)
    }

    pub(super) fn back_up_settings(&self) -> Result<()> {
        let backup = self.backup();
        let mut current = self.backup();
        for name in BACKED_UP {
            current.extend(self.get(named(name))?.map(|value| (name.to_owned(), value)));
        }
        if let Some(folder) = self.folder.as_ref().filter(|_| current != backup)
            && let Err(error) = linegauge_sqlite::write_whole(
                &folder.join(BACKUP_FILE),
                &Value::from(current).to_string(),
            )
        {
            log::warn!("cannot keep a copy of the agent's identity in {BACKUP_FILE}: {error}");
        }
        Ok(())
    }

    pub(super) fn has_lost_enrolment(&self) -> Result<bool> {
        Ok(self.get(ENROLMENT)?.is_none() && self.backup().contains_key(ENROLMENT.name))
    }

    pub(super) fn restore_settings(&self) -> Result<()> {
        let backup = self.backup();
        BACKED_UP
            .into_iter()
            .filter_map(|name| Some((name, backup.get(name)?)))
            .try_for_each(|(name, value)| self.put(named(name), value))
    }

    fn backup(&self) -> Map<String, Value> {
        let file =
            self.folder.as_ref().and_then(|folder| std::fs::read(folder.join(BACKUP_FILE)).ok());
        file.and_then(|file| serde_json::from_slice(&file).ok()).unwrap_or_default()
    }
}
