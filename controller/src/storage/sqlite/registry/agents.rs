//! Agents, with their labels and the tests demanded of them.

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_report::roster::overlay;
use linegauge_schemas::Name;
use linegauge_schemas::api::LabelChange;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;
use rusqlite::{Connection, Params, Row};

use super::{SqliteRegistry, after, execute, json, optional_time, roster, rows, time};
use crate::storage::{Admission, Agent, Agents, Demanded, Search};

const ADD_LABELS: &str = "INSERT INTO labels VALUES (?, ?, ?)";

#[async_trait]
impl Agents for SqliteRegistry {
    async fn add_agent(
        &self,
        identity: Identity,
        credential_digest: String,
        token_digest: String,
        now: Timestamp,
    ) -> Result<Admission> {
        let add = move |database: &Connection| {
            let (name, joined) = (identity.name.as_str(), now.as_microsecond());
            let usable =
                "SELECT labels FROM tokens WHERE digest = ? AND (uses IS NULL OR used < uses)";
            let Some(mut labels) =
                rows(database, usable, [&token_digest], |row| json::<Labels>(row, 0))?.pop()
            else {
                return Ok(Admission::TokenUsedUp);
            };
            let insert = "INSERT INTO agents VALUES (?, ?, ?, ?, NULL) ON CONFLICT DO NOTHING";
            if !execute(
                database,
                insert,
                (name, credential_digest, identity.spread_key.to_string(), joined),
            )? {
                return Ok(Admission::Taken);
            }
            let facts = roster::facts_of(database, &identity.name)?;
            overlay(&mut labels, &facts, now);
            roster::schedule(database, &identity.name, &facts, now)?;
            execute(database, ADD_LABELS, (name, joined, serde_json::to_string(&labels)?))?;
            execute(
                database,
                "UPDATE tokens SET used = used + 1 WHERE digest = ?",
                [token_digest],
            )?;
            Ok(Admission::Added)
        };
        self.0.write(add).await
    }

    async fn agent_with_credential(&self, digest: String) -> Result<Option<Agent>> {
        self.0
            .read(move |database| Ok(agents(database, "credential_digest = ?", [digest])?.pop()))
            .await
    }

    async fn agent(&self, name: Name) -> Result<Option<Agent>> {
        self.0.read(move |database| agent_named(database, &name)).await
    }

    async fn agents(&self, after: Option<Name>, limit: u32) -> Result<Vec<Agent>> {
        let after = after.map(|name| name.to_string()).unwrap_or_default();
        self.0
            .read(move |database| {
                agents(database, "name > ? ORDER BY name LIMIT ?", (after, limit))
            })
            .await
    }

    async fn find_agents(&self, search: Search, limit: u32) -> Result<Vec<Agent>> {
        let condition = "name > ?1 AND (?2 IS NULL OR (last_seen < ?2 AND revoked IS NULL))
            AND (instr(lower(name), ?3) OR instr(lower(
                (SELECT labels FROM labels WHERE agent = name ORDER BY since DESC LIMIT 1)), ?3))
            ORDER BY name LIMIT ?4";
        // Labels are stored as JSON, so that is how to spell what is sought in them.
        let text = serde_json::to_string(&search.text.to_ascii_lowercase())?;
        let parameters = (
            search.after.map(|name| name.to_string()).unwrap_or_default(),
            search.silent_since.map(Timestamp::as_microsecond),
            text[1..text.len() - 1].replacen('=', "\":\"", 1),
            limit,
        );
        self.0.read(move |database| agents(database, condition, parameters)).await
    }

    async fn change_labels(&self, change: LabelChange, now: Timestamp) -> Result<Option<Agent>> {
        self.0
            .write(move |database| {
                let Some(agent) = agent_named(database, &change.agent)? else { return Ok(None) };
                let mut labels = agent.labels().clone();
                labels.retain(|key, _| !change.remove.contains(key));
                labels.extend(change.set);
                relabel(database, &agent, &labels, now)?;
                agent_named(database, &change.agent)
            })
            .await
    }

    async fn mark_seen(&self, name: Name, now: Timestamp) -> Result<()> {
        let sql = "UPDATE agents SET last_seen = ? WHERE name = ?";
        self.0.change(sql, (now.as_microsecond(), name.to_string())).await.map(drop)
    }

    async fn count_seen_since(&self, since: Timestamp) -> Result<u64> {
        let sql = "SELECT count(*) FROM agents WHERE last_seen >= ? AND revoked IS NULL";
        let count = |row: &Row<'_>| row.get(0).map(i64::unsigned_abs);
        self.0
            .read(move |database| Ok(database.query_row(sql, [since.as_microsecond()], count)?))
            .await
    }

    async fn add_demand(&self, agent: Name, number: u32, demanded: Demanded) -> Result<bool> {
        let Demanded { plan, revision, demand } = demanded;
        let row = (
            agent.to_string(),
            number,
            plan.to_string(),
            revision,
            serde_json::to_string(&demand)?,
        );
        self.0
            .change("INSERT INTO demands VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", row)
            .await
    }

    async fn revoke_agent(&self, name: Name, now: Timestamp) -> Result<()> {
        let sql = "UPDATE agents SET revoked = coalesce(revoked, ?) WHERE name = ?";
        self.0.change(sql, (now.as_microsecond(), name.to_string())).await.map(drop)
    }

    async fn erase_agent(&self, name: Name) -> Result<()> {
        let erase = move |database: &Connection| {
            for table in ["actions", "demands", "labels", "roster"] {
                execute(
                    database,
                    &format!("DELETE FROM {table} WHERE agent = ?"),
                    [name.as_str()],
                )?;
            }
            execute(database, "DELETE FROM agents WHERE name = ?", [name.as_str()])
        };
        self.0.write(erase).await?;
        self.0.purge().await
    }
}

/// Gives an agent these labels from now on.
pub(super) fn relabel(
    database: &Connection,
    agent: &Agent,
    labels: &Labels,
    now: Timestamp,
) -> Result<()> {
    if let Some((since, _)) = agent.label_history.last().filter(|(_, current)| current != labels) {
        let row =
            (agent.identity.name.as_str(), after(*since, now), serde_json::to_string(labels)?);
        execute(database, ADD_LABELS, row)?;
    }
    Ok(())
}

pub(super) fn agent_named(database: &Connection, name: &Name) -> Result<Option<Agent>> {
    Ok(agents(database, "name = ?", [name.as_str()])?.pop())
}

fn agents(database: &Connection, condition: &str, parameters: impl Params) -> Result<Vec<Agent>> {
    let sql = format!("SELECT name, spread_key, last_seen, revoked FROM agents WHERE {condition}");
    let history = "SELECT since, labels FROM labels WHERE agent = ? ORDER BY since";
    let demands = "SELECT plan, revision, body FROM demands WHERE agent = ? ORDER BY number";
    let demanded = |row: &Row<'_>| {
        Ok(Demanded {
            plan: row.get_ref(0)?.as_str()?.parse()?,
            revision: row.get(1)?,
            demand: json(row, 2)?,
        })
    };
    rows(database, &sql, parameters, |row| {
        let name = row.get_ref(0)?.as_str()?;
        Ok(Agent {
            identity: Identity {
                name: name.parse()?,
                spread_key: row.get_ref(1)?.as_str()?.parse()?,
            },
            label_history: rows(database, history, [name], |row| {
                Ok((time(row, 0)?, json(row, 1)?))
            })?,
            roster: roster::facts_of(database, &name.parse()?)?,
            demands: rows(database, demands, [name], demanded)?,
            last_seen: time(row, 2)?,
            revoked: optional_time(row, 3)?,
        })
    })
}
