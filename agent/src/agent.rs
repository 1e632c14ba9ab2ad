//! What the parts of a running agent share. They all run on one thread.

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
use crate::signals::Signals;
use crate::store::{Store, setting};

/// The usual caps on the store. An agent that runs alone has the only copy of its records.
const MEMBER_STORAGE: u64 = 8_000_000;
const LONE_STORAGE: u64 = 64_000_000;

pub(crate) struct Agent<'a, G> {
    pub(crate) gateway: G,
    pub(crate) store: &'a Store,
    pub(crate) identity: Identity,
    /// Replaces the controller's key.
    pub(crate) own_key: Option<PeerKey>,
    /// `None` for an agent that runs alone.
    pub(crate) contact: Option<Contact>,
    pub(crate) clock: Clock,
    pub(crate) signals: Signals,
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
        let heard = store.get(setting::HEARD)?;
        let last_contact =
            heard.as_ref().map(|heard| heard.at).or(store.get(setting::LAST_DELIVERY)?);
        let clock = match controller {
            Some(_) => {
                Clock::of_member(&gateway, heard.as_ref(), store.latest_slot()?.max(last_contact))
            }
            None => Clock::of_loner(store.get(setting::HAS_HAD_NTP)?.unwrap_or_default()),
        };
        let is_shut_out = store.get(setting::SHUT_OUT)?.unwrap_or_default();
        let contact = controller.map(|host| {
            Contact::new(host, last_contact.unwrap_or(clock.read(&gateway).now), is_shut_out)
        });
        let config = RefCell::new(config.into());
        Ok(Self {
            gateway,
            store,
            identity,
            own_key: None,
            contact,
            clock,
            signals: Signals::default(),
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

    /// Brings the store within its cap, and back to its disk if it has had to leave it.
    pub(crate) fn keep_store(&self) -> Result<()> {
        let usual = if self.contact.is_some() { MEMBER_STORAGE } else { LONE_STORAGE };
        self.store.make_room(self.config().storage.map_or(usual, ByteSize::bytes))?;
        self.store.try_disk_again();
        Ok(())
    }

    /// The line's advertised rates: the gateway's own word for them, or else the controller's.
    pub(crate) fn tier(&self) -> Result<Tier> {
        let own = self.config();
        let told = self.store.get(setting::TIER)?.unwrap_or_default();
        Ok(Tier { down: own.tier_down.or(told.down), up: own.tier_up.or(told.up) })
    }
}
