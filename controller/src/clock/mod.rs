//! The controller's clock, and the last time that it trusted, which the registry keeps. Everything
//! that asks for the time asks this, so a simulation can set it.

mod trust;

use std::fmt;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use jiff::Timestamp;
use tokio::time::Instant;

pub(crate) use trust::{Reading, TOLERANCE};

use crate::storage::{Operation, Registry, setting};
use crate::threads::lock;

/// Where the time comes from. Default: the system's clock.
#[derive(Clone)]
pub struct WallClock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl WallClock {
    /// A clock that shows what `now` returns.
    pub fn new(now: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }
}

impl Default for WallClock {
    fn default() -> Self {
        Self::new(Timestamp::now)
    }
}

impl fmt::Debug for WallClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WallClock").finish_non_exhaustive()
    }
}

pub(crate) struct Clock {
    wall: WallClock,
    registry: Registry,
    /// The reading that later ones are worked out from, and when it was taken.
    anchor: Mutex<(Reading, Instant)>,
    /// The registry's value as this process last saw or wrote it.
    stored: tokio::sync::Mutex<Option<String>>,
}

impl Clock {
    /// Writes nothing, so a local command does not move the trusted time.
    pub(crate) async fn open(registry: Registry, wall: WallClock) -> Result<Self> {
        let stored = registry.setting(setting::TRUSTED_TIME).await?;
        let reading = match parse(stored.as_deref()) {
            Some(reading) => reading.restart(wall.0()),
            None => Reading::first(registry.last_call().await?, wall.0()),
        };
        let anchor = Mutex::new((reading, Instant::now()));
        Ok(Self { wall, registry, anchor, stored: stored.into() })
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.wall.0()
    }

    pub(crate) fn read(&self) -> Reading {
        let (reading, taken) = *lock(&self.anchor);
        reading.advance(self.now(), taken.elapsed())
    }

    /// Reads the clock, after taking over whatever the leader or an operator has stored since.
    pub(crate) async fn refresh(&self) -> Result<Reading> {
        self.refresh_from(&mut *self.stored.lock().await).await
    }

    /// Does the same, and stores the reading. Only the leader does this.
    pub(crate) async fn save(&self) -> Result<()> {
        let mut stored = self.stored.lock().await;
        let json = serde_json::to_string(&self.refresh_from(&mut stored).await?)?;
        // An operator's confirmation may have come in between, and stands.
        if self.registry.swap_setting(setting::TRUSTED_TIME, stored.clone(), json.clone()).await? {
            *stored = Some(json);
        }
        Ok(())
    }

    async fn refresh_from(&self, known: &mut Option<String>) -> Result<Reading> {
        let stored = self.registry.setting(setting::TRUSTED_TIME).await?;
        let mut anchor = lock(&self.anchor);
        let elapsed = anchor.1.elapsed();
        let reading = match parse(stored.as_deref()).filter(|_| stored != *known) {
            // It was written at some moment since the last look.
            Some(reading) => reading.resume(self.now(), elapsed),
            None => anchor.0.advance(self.now(), elapsed),
        };
        *anchor = (reading, anchor.1 + elapsed);
        *known = stored;
        Ok(reading)
    }
}

/// Makes `now` the trusted time. Each controller takes it over at its next refresh.
pub(crate) fn store_confirmed(operation: &Operation<'_>, now: Timestamp) -> Result<()> {
    operation.put_setting(setting::TRUSTED_TIME, serde_json::to_string(&Reading::confirmed(now))?)
}

fn parse(stored: Option<&str>) -> Option<Reading> {
    serde_json::from_str(stored?).ok()
}
