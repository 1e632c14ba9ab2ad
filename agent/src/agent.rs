//! The state shared by the parts of a running agent. They all run on one thread.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Tier;
use linegauge_schemas::units::ByteSize;
use linegauge_schemas::{Host, PeerKey};

use crate::clock::{Clock, Reading};
use crate::config::Config;
use crate::contact::Contact;
use crate::gateway::Gateway;
use crate::store::{Store, setting};
use crate::wakeups::Wakeups;

/// The default size limits of the store. A standalone agent gets more, because it holds the only
/// copy of its records.
const DEFAULT_MANAGED_STORAGE: u64 = 8_000_000;
const DEFAULT_STANDALONE_STORAGE: u64 = 64_000_000;

pub(crate) struct Agent<'a, G> {
    pub(crate) gateway: G,
    pub(crate) store: &'a Store,
    pub(crate) identity: Identity,
    /// The key from `--key-file`, which overrides the controller's peer key.
    pub(crate) own_key: Option<PeerKey>,
    /// `None` for a standalone agent.
    pub(crate) contact: Option<Contact>,
    pub(crate) clock: Clock,
    pub(crate) wakeups: Wakeups,
    config: RefCell<Rc<Config>>,
}

impl<'a, G: Gateway> Agent<'a, G> {
    pub(crate) fn new(
        gateway: G,
        store: &'a Store,
        identity: Identity,
        controller: Option<Host>,
        config: Config,
    ) -> Result<Self> {
        let controller_time = store.get(setting::CONTROLLER_TIME)?;
        let last_contact = controller_time
            .as_ref()
            .map(|controller_time| controller_time.at)
            .or(store.get(setting::LAST_DELIVERY)?);
        let clock = match controller {
            Some(_) => Clock::managed(
                &gateway,
                controller_time.as_ref(),
                store.latest_slot()?.max(last_contact),
            ),
            None => Clock::standalone(store.get(setting::HAS_HAD_NTP)?.unwrap_or_default()),
        };
        let is_unauthorized = store.get(setting::UNAUTHORIZED)?.unwrap_or_default();
        let contact = controller.map(|host| {
            Contact::new(host, last_contact.unwrap_or(clock.read(&gateway).now), is_unauthorized)
        });
        let config = RefCell::new(config.into());
        Ok(Self {
            gateway,
            store,
            identity,
            own_key: None,
            contact,
            clock,
            wakeups: Wakeups::default(),
            config,
        })
    }

    pub(crate) fn time(&self) -> Reading {
        self.clock.read(&self.gateway)
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.time().now
    }

    pub(crate) fn config(&self) -> Rc<Config> {
        self.config.borrow().clone()
    }

    pub(crate) fn configure(&self, config: Config) {
        self.config.replace(config.into());
    }

    /// Enforces the store's size limit, and moves it back to disk if it has fallen back to memory.
    pub(crate) fn maintain_store(&self) -> Result<()> {
        let default_cap = if self.contact.is_some() {
            DEFAULT_MANAGED_STORAGE
        } else {
            DEFAULT_STANDALONE_STORAGE
        };
        self.store.evict(self.config().storage.map_or(default_cap, ByteSize::bytes))?;
        self.store.try_disk_again();
        Ok(())
    }

    /// The line's advertised rates. The gateway's own settings override the controller's labels.
    pub(crate) fn tier(&self) -> Result<Tier> {
        let own = self.config();
        let labelled = self.store.get(setting::TIER)?.unwrap_or_default();
        Ok(Tier { down: own.tier_down.or(labelled.down), up: own.tier_up.or(labelled.up) })
    }
}
