//! Tokens.

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Token;
use linegauge_schemas::api::TokenSummary;
use rusqlite::{Connection, Params};

use super::{SqliteRegistry, execute, from_word, json, optional_time, rows, time};
use crate::storage::Tokens;

#[async_trait]
impl Tokens for SqliteRegistry {
    async fn add_token(&self, digest: String, token: TokenSummary) -> Result<()> {
        let sql = "INSERT INTO tokens (digest, role, labels, created, expires, uses, note) VALUES (?, ?, ?, ?, ?, ?, ?)";
        let row = (
            digest,
            token.role.as_str(),
            serde_json::to_string(&token.labels)?,
            token.created.as_microsecond(),
            token.expires.map(Timestamp::as_microsecond),
            token.uses,
            token.note,
        );
        self.0.change(sql, row).await.map(drop)
    }

    async fn token(&self, digest: String) -> Result<Option<TokenSummary>> {
        self.0.read(move |database| Ok(tokens(database, "digest = ?", [digest])?.pop())).await
    }

    async fn tokens(&self) -> Result<Vec<TokenSummary>> {
        self.0.read(|database| tokens(database, "true ORDER BY rowid", [])).await
    }

    async fn revoke_token(&self, id: String, now: Timestamp) -> Result<Option<TokenSummary>> {
        let has_id = format!("substr(digest, 1, {}) = ?1", Token::ID_LENGTH);
        let revoke = move |database: &Connection| {
            let sql = format!("UPDATE tokens SET revoked = coalesce(revoked, ?2) WHERE {has_id}");
            execute(database, &sql, (&id, now.as_microsecond()))?;
            Ok(tokens(database, &has_id, [id])?.pop())
        };
        self.0.write(revoke).await
    }
}

fn tokens(
    database: &Connection,
    condition: &str,
    parameters: impl Params,
) -> Result<Vec<TokenSummary>> {
    let columns = "digest, role, labels, note, created, expires, used, uses, revoked";
    rows(database, &format!("SELECT {columns} FROM tokens WHERE {condition}"), parameters, |row| {
        Ok(TokenSummary {
            id: row.get_ref(0)?.as_str()?.chars().take(Token::ID_LENGTH).collect(),
            role: from_word(row.get(1)?)?,
            labels: json(row, 2)?,
            note: row.get(3)?,
            created: time(row, 4)?,
            expires: optional_time(row, 5)?,
            used: row.get(6)?,
            uses: row.get(7)?,
            revoked: optional_time(row, 8)?,
        })
    })
}
