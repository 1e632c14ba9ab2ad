//! The fleet: agents and their labels, the roster, and the tokens and keys by which each party is
//! known.

mod agents;
mod authority;
mod calls;
mod clones;
mod cursor;
mod groups;
mod keys;
mod label_history;
mod roster;
mod tokens;
mod zones;

pub(crate) use agents::{Joiner, require_agent, require_unrevoked};
pub(crate) use authority::{Authority, new_key};
pub(crate) use clones::{Pull, TAKEOVER_AFTER, Verdict, may_deliver};
pub(crate) use cursor::AgentCursor;
pub(crate) use groups::{GROUP_LABELS, Group, Groups};
pub(crate) use keys::KeyRing;
pub(crate) use label_history::LabelHistory;
pub(crate) use tokens::{require_unexpired, token_remedy};
pub use zones::find_zone;

use crate::storage::Registry;
use calls::Calls;

pub(crate) struct Fleet {
    registry: Registry,
    calls: Calls,
}

impl Fleet {
    pub(crate) fn new(registry: Registry) -> Self {
        Self { registry, calls: Calls::default() }
    }

    /// Every agent, in order of name.
    pub(crate) fn agents(&self) -> AgentCursor<'_> {
        AgentCursor::new(&self.registry)
    }
}
