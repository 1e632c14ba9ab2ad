//! The single values that the store keeps, each with its type.

use std::marker::PhantomData;

use jiff::Timestamp;
use linegauge_schemas::PeerKey;
use linegauge_schemas::api::AssignedPlan;
use linegauge_schemas::methods::Direction;

use crate::enrolment::Enrolment;
use crate::full_length::BoostHistory;
use crate::sync::PullState;

pub(crate) struct Setting<T> {
    pub(super) name: &'static str,
    value: PhantomData<T>,
}

const fn named<T>(name: &'static str) -> Setting<T> {
    Setting { name, value: PhantomData }
}

pub(crate) const ENROLMENT: Setting<Enrolment> = named("enrolment");
pub(crate) const PEER_KEY: Setting<PeerKey> = named("peer-key");
pub(crate) const WAN: Setting<String> = named("wan");
pub(crate) const PULL: Setting<PullState> = named("pull");
pub(crate) const LAST_DELIVERY: Setting<Timestamp> = named("last-delivery");
/// The plan file's latest revision, for an agent that runs alone.
pub(crate) const LOCAL_PLAN: Setting<AssignedPlan> = named("local-plan");

pub(crate) fn boosts(direction: Direction) -> Setting<BoostHistory> {
    named(if direction == Direction::Up { "boosts-up" } else { "boosts-down" })
}
