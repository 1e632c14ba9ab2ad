//! Agents, with their labels and the tests demanded of them.

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_report::roster::overlay;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Demand, LabelChange, RosterFact};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;

use super::{Registry, Row, Sql, after, roster, values};
use crate::census::SILENCE;
use crate::storage::sql::{Database, Value};

const ADD_LABELS: &str = "INSERT INTO labels VALUES (?1, ?2, ?3)";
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
            let (name, token) = (&identity.name, values![token_digest]);
            let usable = sql.query(
                "SELECT labels FROM tokens WHERE digest = ?1 AND (uses IS NULL OR used < uses)",
                &token,
            )?;
            let Some(mut labels) = usable.first().map(|row| row.json::<Labels>(0)).transpose()?
            else {
                return Ok(Admission::TokenUsedUp);
            };
            let agent = values![name, credential_digest, identity.spread_key.to_string(), now];
            if !sql.execute(
                "INSERT INTO agents VALUES (?1, ?2, ?3, ?4, NULL) ON CONFLICT DO NOTHING",
                &agent,
            )? {
                return Ok(Admission::Taken);
            }
            let facts = roster::facts_of(sql, name)?;
            overlay(&mut labels, &facts, now);
            roster::schedule(sql, name, &facts, now)?;
            sql.execute(ADD_LABELS, &values![name, now, serde_json::to_string(&labels)?])?;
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

    pub(crate) async fn change_labels(&self, change: LabelChange, now: Timestamp) -> Result<()> {
        let change = move |sql: &dyn Sql| {
            let Some(agent) = agent_named(sql, &change.agent)? else { return Ok(()) };
            let mut labels = agent.labels().clone();
            labels.retain(|key, _| !change.remove.contains(key));
            labels.extend(change.set);
            relabel(sql, &agent, &labels, now)
        };
        self.0.write(change).await
    }

    pub(crate) async fn mark_seen(&self, names: &[Name], now: Timestamp) -> Result<()> {
        // Each round has as many names as the next, so that one prepared statement serves for all.
        let places: Vec<_> = (2..2 + NAMES_AT_ONCE).map(|place| format!("?{place}")).collect();
        let (update, names) = (
            format!("UPDATE agents SET last_seen = ?1 WHERE name IN ({})", places.join(", ")),
            names.to_vec(),
        );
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

    /// Stores a demand as an agent's `number`th, and returns whether that place was free.
    pub(crate) async fn add_demand(
        &self,
        agent: &Name,
        number: u32,
        Demanded { plan, revision, demand }: Demanded,
    ) -> Result<bool> {
        let row = values![agent, number, &plan, revision, serde_json::to_string(&demand)?];
        self.0
            .change("INSERT INTO demands VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING", row)
            .await
    }

    pub(crate) async fn revoke_agent(&self, name: &Name, now: Timestamp) -> Result<()> {
        self.0
            .change(
                "UPDATE agents SET revoked = coalesce(revoked, ?1) WHERE name = ?2",
                values![now, name],
            )
            .await
            .map(drop)
    }

    /// Removes an agent and all that mentions it. SQLite's files keep no trace of it.
    pub(crate) async fn erase_agent(&self, name: &Name) -> Result<()> {
        let name = values![name];
        let erase = move |sql: &dyn Sql| {
            for table in ["actions", "demands", "labels", "roster"] {
                sql.execute(&format!("DELETE FROM {table} WHERE agent = ?1"), &name)?;
            }
            sql.execute("DELETE FROM agents WHERE name = ?1", &name)
        };
        self.0.write(erase).await?;
        if let Database::Sqlite(file) = &self.0 { file.purge().await } else { Ok(()) }
    }
}

/// Gives an agent these labels from now on.
pub(super) fn relabel(sql: &dyn Sql, agent: &Agent, labels: &Labels, now: Timestamp) -> Result<()> {
    if let Some((since, _)) = agent.label_history.last().filter(|(_, current)| current != labels) {
        sql.execute(
            ADD_LABELS,
            &values![&agent.identity.name, after(*since, now), serde_json::to_string(labels)?],
        )?;
    }
    Ok(())
}

pub(super) fn agent_named(sql: &dyn Sql, name: &Name) -> Result<Option<Agent>> {
    Ok(agents(sql, "name = ?1", &values![name])?.pop())
}

/// It takes one query, and another only for an agent that has demands.
fn agents(sql: &dyn Sql, condition: &str, values: &[Value]) -> Result<Vec<Agent>> {
    let query = format!(
        "SELECT name, spread_key, last_seen, revoked, since, labels,
            (SELECT facts FROM roster WHERE roster.agent = name),
            (SELECT count(*) FROM demands WHERE demands.agent = name)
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
        })
    };
    sql.query(&query, values)?.chunk_by(|a, b| a.0[0] == b.0[0]).map(agent).collect()
}
