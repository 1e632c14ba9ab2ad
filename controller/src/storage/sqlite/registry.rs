//! The registry in SQLite.

use std::path::Path;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{LabelChange, NewToken, PlanRevision};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;
use rusqlite::{Connection, Params, Row};

use super::{Database, from_word, rows};
use crate::storage::{Agent, Registry};

const MIGRATIONS: &[&str] = &[include_str!("../../../migrations/registry-1.sql")];

pub(crate) struct SqliteRegistry(Database);

impl SqliteRegistry {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Database::open(path, MIGRATIONS).map(Self)
    }
}

#[async_trait]
impl Registry for SqliteRegistry {
    async fn setting(&self, name: &'static str) -> Result<Option<String>> {
        let sql = "SELECT value FROM settings WHERE name = ?";
        self.0
            .read(move |database| Ok(rows(database, sql, [name], |row| Ok(row.get(0)?))?.pop()))
            .await
    }

    async fn put_setting(&self, name: &'static str, value: String, replace: bool) -> Result<()> {
        let sql =
            "INSERT INTO settings VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2 WHERE ?3";
        self.0.write(move |database| execute(database, sql, (name, value, replace))).await
    }

    async fn add_token(&self, digest: String, grants: NewToken, now: Timestamp) -> Result<()> {
        let role = serde_json::to_value(grants.role)?.as_str().map(str::to_owned);
        let row = (digest, role, serde_json::to_string(&grants.labels)?, now.as_microsecond());
        self.0
            .write(move |database| execute(database, "INSERT INTO tokens VALUES (?, ?, ?, ?)", row))
            .await
    }

    async fn token(&self, digest: String) -> Result<Option<NewToken>> {
        let sql = "SELECT role, labels FROM tokens WHERE digest = ?";
        let grants =
            |row: &Row<'_>| Ok(NewToken { role: from_word(row.get(0)?)?, labels: labels(row, 1)? });
        self.0.read(move |database| Ok(rows(database, sql, [digest], grants)?.pop())).await
    }

    async fn add_agent(
        &self,
        identity: Identity,
        credential_digest: String,
        labels: Labels,
        now: Timestamp,
    ) -> Result<()> {
        self.0
            .write(move |database| {
                let row = (
                    identity.name.as_str(),
                    credential_digest,
                    identity.spread_key.to_string(),
                    now.as_microsecond(),
                );
                match database
                    .execute("INSERT INTO agents VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", row)?
                {
                    0 => Ok(()),
                    _ => add_labels(database, &identity.name, now.as_microsecond(), &labels),
                }
            })
            .await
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

    async fn change_labels(&self, change: LabelChange, now: Timestamp) -> Result<Option<Agent>> {
        self.0
            .write(move |database| {
                let Some(mut agent) = agent_named(database, &change.agent)? else {
                    return Ok(None);
                };
                if let Some((since, mut labels)) = agent.label_history.pop() {
                    labels.retain(|key, _| !change.remove.contains(key));
                    labels.extend(change.set);
                    add_labels(database, &change.agent, after(since, now), &labels)?;
                }
                agent_named(database, &change.agent)
            })
            .await
    }

    async fn mark_seen(&self, name: Name, now: Timestamp) -> Result<()> {
        let sql = "UPDATE agents SET last_seen = ? WHERE name = ?";
        self.0
            .write(move |database| execute(database, sql, (now.as_microsecond(), name.as_str())))
            .await
    }

    async fn count_seen_since(&self, since: Timestamp) -> Result<u64> {
        let sql = "SELECT count(*) FROM agents WHERE last_seen >= ?";
        let count = |row: &Row<'_>| row.get(0).map(i64::unsigned_abs);
        self.0
            .read(move |database| Ok(database.query_row(sql, [since.as_microsecond()], count)?))
            .await
    }

    async fn add_revision(&self, plan: Name, yaml: String, now: Timestamp) -> Result<(u32, bool)> {
        self.0
            .write(move |database| {
                let newest = revisions(
                    database,
                    "plan = ? ORDER BY revision DESC LIMIT 1",
                    [plan.as_str()],
                )?
                .pop();
                let (revision, applied) = match newest {
                    Some(newest) if newest.yaml == yaml => return Ok((newest.revision, false)),
                    Some(newest) => (newest.revision + 1, after(newest.applied, now)),
                    None => (1, now.as_microsecond()),
                };
                execute(
                    database,
                    "INSERT INTO revisions VALUES (NULL, ?, ?, ?, ?)",
                    (plan.as_str(), revision, applied, yaml),
                )?;
                Ok((revision, true))
            })
            .await
    }

    async fn revisions(&self, skip: usize) -> Result<Vec<PlanRevision>> {
        let skip = i64::try_from(skip)?;
        self.0
            .read(move |database| revisions(database, "position > ? ORDER BY position", [skip]))
            .await
    }
}

fn execute(database: &Connection, sql: &str, parameters: impl Params) -> Result<()> {
    database.prepare_cached(sql)?.execute(parameters)?;
    Ok(())
}

/// `now` in microseconds, or just after `previous` if the clock has gone back.
fn after(previous: Timestamp, now: Timestamp) -> i64 {
    now.as_microsecond().max(previous.as_microsecond() + 1)
}

fn add_labels(database: &Connection, agent: &Name, since: i64, labels: &Labels) -> Result<()> {
    execute(
        database,
        "INSERT INTO labels VALUES (?, ?, ?)",
        (agent.as_str(), since, serde_json::to_string(labels)?),
    )
}

fn agent_named(database: &Connection, name: &Name) -> Result<Option<Agent>> {
    Ok(agents(database, "name = ?", [name.as_str()])?.pop())
}

fn agents(database: &Connection, condition: &str, parameters: impl Params) -> Result<Vec<Agent>> {
    rows(
        database,
        &format!("SELECT name, spread_key, last_seen FROM agents WHERE {condition}"),
        parameters,
        |row| {
            let name = row.get_ref(0)?.as_str()?;
            let history = "SELECT since, labels FROM labels WHERE agent = ? ORDER BY since";
            Ok(Agent {
                identity: Identity {
                    name: name.parse()?,
                    spread_key: row.get_ref(1)?.as_str()?.parse()?,
                },
                label_history: rows(database, history, [name], |row| {
                    Ok((time(row, 0)?, labels(row, 1)?))
                })?,
                last_seen: time(row, 2)?,
            })
        },
    )
}

fn revisions(
    database: &Connection,
    condition: &str,
    parameters: impl Params,
) -> Result<Vec<PlanRevision>> {
    rows(
        database,
        &format!("SELECT plan, revision, applied, yaml FROM revisions WHERE {condition}"),
        parameters,
        |row| {
            Ok(PlanRevision {
                plan: row.get_ref(0)?.as_str()?.parse()?,
                revision: row.get(1)?,
                applied: time(row, 2)?,
                yaml: row.get(3)?,
            })
        },
    )
}

fn time(row: &Row<'_>, column: usize) -> Result<Timestamp> {
    Ok(Timestamp::from_microsecond(row.get(column)?)?)
}

fn labels(row: &Row<'_>, column: usize) -> Result<Labels> {
    Ok(serde_json::from_str(row.get_ref(column)?.as_str()?)?)
}
