//! What is asked of a registry. Secrets that callers show are given as their digests.

use std::ops::Range;

use anyhow::Result;
use async_trait::async_trait;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::{
    Action, Demand, LabelChange, PlanRevision, RosterFact, RosterHistory, Suppression, TokenSummary,
};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;
use linegauge_schemas::units::Share;

use crate::census::SILENCE;

/// The names of the registry's settings.
pub(crate) mod setting {
    pub(crate) const URL: &str = "url";
    pub(crate) const AUTHORITY: &str = "authority";
    /// The time before which records have been removed for their age.
    pub(crate) const KEPT_SINCE: &str = "kept-since";
    /// The same, once the removal is complete.
    pub(crate) const REMOVED_BEFORE: &str = "removed-before";
    pub(crate) const RESTORED: &str = "restored";
    pub(crate) const PSEUDONYM_KEY: &str = "pseudonym-key";
    pub(crate) const SESSION_KEY: &str = "session-key";
}

pub(crate) trait Registry:
    Settings + Tokens + Agents + Roster + Orders + Keys + Audit + Send + Sync
{
}

#[async_trait]
pub(crate) trait Settings {
    async fn setting(&self, name: &'static str) -> Result<Option<String>>;

    async fn put_setting(&self, name: &'static str, value: String) -> Result<()>;

    /// Stores a value unless there is one, and returns the one that stands.
    async fn first_setting(&self, name: &'static str, value: String) -> Result<String>;

    async fn time_setting(&self, name: &'static str) -> Result<Option<Timestamp>> {
        Ok(self.setting(name).await?.map(|time| time.parse()).transpose()?)
    }
}

#[async_trait]
pub(crate) trait Tokens {
    async fn add_token(&self, digest: String, token: TokenSummary) -> Result<()>;

    async fn token(&self, digest: String) -> Result<Option<TokenSummary>>;

    /// Every token, oldest first.
    async fn tokens(&self) -> Result<Vec<TokenSummary>>;

    /// Returns the token as it then is, or `None` if there is no such token.
    async fn revoke_token(&self, id: String, now: Timestamp) -> Result<Option<TokenSummary>>;
}

/// An agent that has joined.
#[derive(Debug, Clone)]
pub(crate) struct Agent {
    pub(crate) identity: Identity,
    /// Its labels from each time on, beginning when it joined. Never empty.
    pub(crate) label_history: Vec<(Timestamp, Labels)>,
    pub(crate) roster: Vec<RosterFact>,
    pub(crate) demands: Vec<Demanded>,
    pub(crate) last_seen: Timestamp,
    pub(crate) revoked: Option<Timestamp>,
}

impl Agent {
    pub(crate) fn joined(&self) -> Timestamp {
        self.label_history[0].0
    }

    pub(crate) fn is_silent(&self, now: Timestamp) -> bool {
        self.revoked.is_none() && now.duration_since(self.last_seen) > SILENCE
    }

    pub(crate) fn labels(&self) -> &Labels {
        &self.label_history[self.label_history.len() - 1].1
    }
}

/// Which agents to find.
#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    /// Part of a name or of a label, or `key=value`, in any case.
    pub(crate) text: String,
    /// Only those that are not revoked and have not called since then.
    pub(crate) silent_since: Option<Timestamp>,
    pub(crate) after: Option<Name>,
}

/// A demand, and the revision whose tasks it names.
#[derive(Debug, Clone)]
pub(crate) struct Demanded {
    pub(crate) plan: Name,
    pub(crate) revision: u32,
    pub(crate) demand: Demand,
}

/// What came of an attempt to join.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Added,
    /// The name or the credential is an agent's already.
    Taken,
    TokenUsedUp,
}

#[async_trait]
pub(crate) trait Agents {
    /// Adds an agent with the labels of a token and of the roster, and counts that as one use of it.
    async fn add_agent(
        &self,
        identity: Identity,
        credential_digest: String,
        token_digest: String,
        now: Timestamp,
    ) -> Result<Admission>;

    async fn agent_with_credential(&self, digest: String) -> Result<Option<Agent>>;

    async fn agent(&self, name: Name) -> Result<Option<Agent>>;

    /// Up to `limit` agents whose names follow `after`, in order.
    async fn agents(&self, after: Option<Name>, limit: u32) -> Result<Vec<Agent>>;

    /// The same of those that a search finds.
    async fn find_agents(&self, search: Search, limit: u32) -> Result<Vec<Agent>>;

    /// Returns the agent as it then is, or `None` if there is no such agent.
    async fn change_labels(&self, change: LabelChange, now: Timestamp) -> Result<Option<Agent>>;

    async fn mark_seen(&self, name: Name, now: Timestamp) -> Result<()>;

    async fn count_seen_since(&self, since: Timestamp) -> Result<u64>;

    /// Stores a demand as an agent's `number`th, and returns whether that place was free.
    async fn add_demand(&self, agent: Name, number: u32, demanded: Demanded) -> Result<bool>;

    async fn revoke_agent(&self, name: Name, now: Timestamp) -> Result<()>;

    /// Removes an agent and all that mentions it, leaving no trace in the registry's files.
    async fn erase_agent(&self, name: Name) -> Result<()>;
}

#[async_trait]
pub(crate) trait Roster {
    /// Up to `limit` histories whose agents' names follow `after`, in order.
    async fn roster(&self, after: Option<Name>, limit: u32) -> Result<Vec<RosterHistory>>;

    /// Stores every history, if each agent's is still the one beside it, and returns whether it did.
    async fn put_roster(&self, changes: Vec<(Vec<RosterFact>, RosterHistory)>) -> Result<bool>;

    /// Brings up to `limit` agents' labels into line with the roster, and returns how many.
    async fn follow_roster(&self, now: Timestamp, limit: u32) -> Result<usize>;
}

/// What operators have told the fleet to do and not to do.
#[async_trait]
pub(crate) trait Orders {
    /// Makes `yaml` a plan's newest revision, unless it is already and for the same share.
    /// Returns the revision's number and whether it is new. Each is dated after the one before.
    async fn add_revision(
        &self,
        plan: Name,
        yaml: String,
        rollout: Option<Share>,
        now: Timestamp,
    ) -> Result<(u32, bool)>;

    /// The revisions of all plans in the order applied, but for the first `skip`.
    async fn revisions(&self, skip: usize) -> Result<Vec<PlanRevision>>;

    async fn put_suppression(&self, suppression: Suppression) -> Result<()>;

    /// Returns the suppression, if there was one of that name.
    async fn remove_suppression(&self, name: Name) -> Result<Option<Suppression>>;

    /// Every suppression, by name.
    async fn suppressions(&self) -> Result<Vec<Suppression>>;
}

/// A key between agents and peers.
#[derive(Clone)]
pub(crate) struct StoredKey {
    pub(crate) serial: u32,
    pub(crate) key: String,
    pub(crate) created: Timestamp,
    pub(crate) issued: Option<Timestamp>,
    /// How long earlier keys last once this is issued.
    pub(crate) grace: SignedDuration,
}

#[async_trait]
pub(crate) trait Keys {
    /// The keys, oldest first.
    async fn keys(&self) -> Result<Vec<StoredKey>>;

    /// Returns whether the key's serial number was free.
    async fn add_key(&self, key: StoredKey) -> Result<bool>;

    async fn issue_key(&self, serial: u32, now: Timestamp) -> Result<()>;

    /// Removes the keys before a serial number.
    async fn remove_keys(&self, before: u32) -> Result<()>;

    /// Notes that a peer has fetched the keys.
    async fn mark_peer_seen(&self, peer: String, now: Timestamp) -> Result<()>;

    async fn has_peer_last_seen(&self, during: Range<Timestamp>) -> Result<bool>;
}

#[async_trait]
pub(crate) trait Audit {
    async fn add_action(&self, action: Action) -> Result<()>;

    /// All actions or those on one agent, oldest first.
    async fn actions(&self, agent: Option<Name>) -> Result<Vec<Action>>;
}
