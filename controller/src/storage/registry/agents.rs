//! Agents, with their labels and the tests demanded of them.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::{SignedDuration, Timestamp};
use linegauge_report::roster::overlay;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Demand, RosterFact};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;

use super::audit::Operation;
use super::{Instances, Registry, Row, Sql, after, labels, values};
use crate::storage::sql::Value;

const NAMES_AT_ONCE: usize = 50;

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
    pub(crate) build: Build,
    pub(crate) instances: Instances,
}

/// What an agent has said of its software.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Build {
    pub(crate) version: Option<String>,
    /// Words separated by commas.
    supports: Option<String>,
}

impl Build {
    /// Assumed when an agent reports none. Release 0.1.0 has these methods.
    const FIRST_METHODS: &str = "capacity,mbm,rpm,tcp,latency";

    pub(crate) fn new(version: Option<String>, supports: Option<String>) -> Self {
        Self { version, supports }
    }

    pub(crate) fn supports(&self) -> impl Iterator<Item = &str> {
        self.supports.as_deref().unwrap_or(Self::FIRST_METHODS).split_terminator(',')
    }
}

impl Agent {
    /// An agent that has not called for this long is silent.
    pub(crate) const SILENCE: SignedDuration = SignedDuration::from_hours(1);

    pub(crate) fn joined(&self) -> Timestamp {
        self.label_history[0].0
    }

    pub(crate) fn is_silent(&self, now: Timestamp) -> bool {
        self.revoked.is_none() && now.duration_since(self.last_seen) > Self::SILENCE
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
    /// The name or the credential is an agent's already, or the name's erasure is not finished.
    Taken,
    TokenUsedUp,
}

impl Registry {
    /// Adds an agent with the labels of a token and of the roster, and counts that as one use of it.
    pub(crate) async fn add_agent(
        &self,
        identity: Identity,
        credential_digest: String,
        token_digest: String,
        now: Timestamp,
    ) -> Result<Admission> {
        let add = move |sql: &dyn Sql| {
            let name = &identity.name;
            let token = values![token_digest];
            let usable = sql.query(
                "SELECT labels FROM tokens WHERE digest = ?1 AND (uses IS NULL OR used < uses)",
                &token,
            )?;
            let Some(mut labels) = usable.first().map(|row| row.json::<Labels>(0)).transpose()?
            else {
                return Ok(Admission::TokenUsedUp);
            };
            let agent = values![name, credential_digest, identity.spread_key.to_string(), now];
            let insert = "INSERT INTO agents (name, credential_digest, spread_key, last_seen)
                VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
            let erasures = sql.query("SELECT agent FROM erasures WHERE agent = ?1", &agent[..1])?;
            if !erasures.is_empty() || !sql.execute(insert, &agent)? {
                return Ok(Admission::Taken);
            }
            let facts = labels::facts_of(sql, name)?;
            overlay(&mut labels, &facts, now);
            labels::schedule(sql, name, &facts, now)?;
            labels::add(sql, name, now, &labels)?;
            sql.execute("UPDATE tokens SET used = used + 1 WHERE digest = ?1", &token)?;
            Ok(Admission::Added)
        };
        self.0.write(add).await
    }

    pub(crate) async fn agent_with_credential(&self, digest: String) -> Result<Option<Agent>> {
        self.0.read(|sql| Ok(agents(sql, "credential_digest = ?1", &values![digest])?.pop())).await
    }

    pub(crate) async fn agent(&self, name: Name) -> Result<Option<Agent>> {
        self.0.read(move |sql| agent_named(sql, &name)).await
    }

    /// Up to `limit` agents whose names follow `after`, in order.
    pub(crate) async fn agents(&self, after: Option<&Name>, limit: u32) -> Result<Vec<Agent>> {
        let values = values![after.map_or("", Name::as_str), limit];
        self.0.read(move |sql| agents(sql, "name > ?1 ORDER BY name LIMIT ?2", &values)).await
    }

    /// The same of those that a search finds.
    pub(crate) async fn find_agents(&self, search: Search, limit: u32) -> Result<Vec<Agent>> {
        let condition = "name > ?1 AND (?2 = 0 OR (last_seen < ?2 AND revoked IS NULL))
            AND (instr(lower(name), ?3) > 0 OR instr(lower(
                (SELECT labels FROM labels WHERE agent = name ORDER BY since DESC LIMIT 1)), ?3) > 0)
            ORDER BY name LIMIT ?4";
        // Labels are stored as JSON, so that is how to spell what is sought in them.
        let text = serde_json::to_string(&search.text.to_ascii_lowercase())?;
        let text = text[1..text.len() - 1].replacen('=', "\":\"", 1);
        let values = values![
            search.after.as_ref().map_or("", Name::as_str),
            search.silent_since.unwrap_or_default(),
            text,
            limit
        ];
        self.0.read(move |sql| agents(sql, condition, &values)).await
    }

    pub(crate) async fn mark_seen(&self, names: &[Name], now: Timestamp) -> Result<()> {
        // Each round has as many names as the next, so that one prepared statement serves for all.
        let places: Vec<_> = (2..2 + NAMES_AT_ONCE).map(|place| format!("?{place}")).collect();
        let update =
            format!("UPDATE agents SET last_seen = ?1 WHERE name IN ({})", places.join(", "));
        let names = names.to_vec();
        let mark = move |sql: &dyn Sql| {
            for some in names.chunks(NAMES_AT_ONCE) {
                let names = some.iter().cycle().take(NAMES_AT_ONCE).map(Value::from);
                sql.execute(&update, &[now.into()].into_iter().chain(names).collect::<Vec<_>>())?;
            }
            Ok(())
        };
        self.0.write(mark).await
    }

    pub(crate) async fn count_seen_since(&self, since: Timestamp) -> Result<u64> {
        let count = "SELECT count(*) FROM agents WHERE last_seen >= ?1 AND revoked IS NULL";
        Ok(self.0.list(count, values![since], |row| row.number(0)).await?[0])
    }

    pub(crate) async fn put_builds(&self, builds: BTreeMap<Name, Build>) -> Result<()> {
        let put = |sql: &dyn Sql| {
            for (name, Build { version, supports }) in builds {
                let update = "UPDATE agents SET version = ?2, supports = ?3 WHERE name = ?1";
                sql.execute(update, &values![&name, version, supports])?;
            }
            Ok(())
        };
        self.0.write(put).await
    }
}

impl Operation<'_> {
    pub(crate) fn agent(&self, name: &Name) -> Result<Option<Agent>> {
        agent_named(self.sql, name)
    }

    pub(crate) fn relabel(&self, agent: &Agent, labels: &Labels) -> Result<()> {
        relabel(self.sql, agent, labels, self.now)
    }

    pub(crate) fn revoke_agent(&self, name: &Name) -> Result<()> {
        let update = "UPDATE agents SET revoked = coalesce(revoked, ?1) WHERE name = ?2";
        self.sql.execute(update, &values![self.now, name]).map(drop)
    }

    /// Stores a demand as an agent's `number`th.
    pub(crate) fn add_demand(&self, agent: &Name, number: u32, demanded: &Demanded) -> Result<()> {
        let Demanded { plan, revision, demand } = demanded;
        let row = values![agent, number, plan, *revision, serde_json::to_string(demand)?];
        self.sql.execute("INSERT INTO demands VALUES (?1, ?2, ?3, ?4, ?5)", &row).map(drop)
    }
}

/// Gives an agent these labels from now on.
pub(super) fn relabel(sql: &dyn Sql, agent: &Agent, new: &Labels, now: Timestamp) -> Result<()> {
    match agent.label_history.last().filter(|(_, current)| current != new) {
        Some((since, _)) => labels::add(sql, &agent.identity.name, after(*since, now), new),
        None => Ok(()),
    }
}

pub(super) fn agent_named(sql: &dyn Sql, name: &Name) -> Result<Option<Agent>> {
    Ok(agents(sql, "name = ?1", &values![name])?.pop())
}

/// It takes one query, and another only for an agent that has demands.
pub(super) fn agents(sql: &dyn Sql, condition: &str, values: &[Value]) -> Result<Vec<Agent>> {
    let query = format!(
        "SELECT name, spread_key, last_seen, revoked, since, labels,
            (SELECT facts FROM roster WHERE roster.agent = name),
            (SELECT count(*) FROM demands WHERE demands.agent = name), version, supports,
            instances, cloned
        FROM (SELECT * FROM agents WHERE {condition}) AS chosen JOIN labels ON labels.agent = name
        ORDER BY name, since"
    );
    let demanded = |row: &Row| {
        Ok(Demanded { plan: row.parse(0)?, revision: row.number(1)?, demand: row.json(2)? })
    };
    let agent = |rows: &[Row]| {
        let row = rows.first().context("an agent has labels")?;
        let demands = match row.number::<u64>(7)? {
            0 => Vec::new(),
            _ => sql.query(
                "SELECT plan, revision, body FROM demands WHERE agent = ?1 ORDER BY number",
                &row.0[..1],
            )?,
        };
        Ok(Agent {
            identity: Identity { name: row.parse(0)?, spread_key: row.parse(1)? },
            label_history: rows
                .iter()
                .map(|row| Ok((row.time(4)?, row.json(5)?)))
                .collect::<Result<_>>()?,
            roster: row.optional(6, Row::json)?.unwrap_or_default(),
            demands: demands.iter().map(demanded).collect::<Result<_>>()?,
            last_seen: row.time(2)?,
            revoked: row.optional(3, Row::time)?,
            build: Build::new(row.optional(8, Row::parse)?, row.optional(9, Row::parse)?),
            instances: Instances {
                cloned: row.optional(11, Row::time)?,
                ..row.optional(10, Row::json)?.unwrap_or_default()
            },
        })
    };
    sql.query(&query, values)?.chunk_by(|a, b| a.0[0] == b.0[0]).map(agent).collect()
}
