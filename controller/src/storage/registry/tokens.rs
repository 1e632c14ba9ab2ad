//! Tokens.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Token;
use linegauge_schemas::api::TokenSummary;

use super::{Registry, Row, Sql, values};
use crate::storage::sql::Value;

impl Registry {
    pub(crate) async fn add_token(&self, digest: String, token: TokenSummary) -> Result<()> {
        let insert = "INSERT INTO tokens (digest, role, labels, created, expires, uses, note) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        let TokenSummary { role, labels, created, expires, uses, note, .. } = token;
        let row = values![
            digest,
            role.as_str(),
            serde_json::to_string(&labels)?,
            created,
            expires,
            uses,
            note
        ];
        self.0.change(insert, row).await.map(drop)
    }

    pub(crate) async fn token(&self, digest: String) -> Result<Option<TokenSummary>> {
        self.0.read(|sql| Ok(tokens(sql, "digest = ?1", &values![digest])?.pop())).await
    }

    /// Every token, oldest first.
    pub(crate) async fn tokens(&self) -> Result<Vec<TokenSummary>> {
        self.0.read(|sql| tokens(sql, "true ORDER BY created, digest", &[])).await
    }

    /// Returns the token as it then is, or `None` if there is no such token.
    pub(crate) async fn revoke_token(
        &self,
        id: String,
        now: Timestamp,
    ) -> Result<Option<TokenSummary>> {
        let (has_id, values) =
            (format!("substr(digest, 1, {}) = ?1", Token::ID_LENGTH), values![id, now]);
        let revoke = move |sql: &dyn Sql| {
            sql.execute(
                &format!("UPDATE tokens SET revoked = coalesce(revoked, ?2) WHERE {has_id}"),
                &values,
            )?;
            Ok(tokens(sql, &has_id, &values[..1])?.pop())
        };
        self.0.write(revoke).await
    }
}

fn tokens(sql: &dyn Sql, condition: &str, values: &[Value]) -> Result<Vec<TokenSummary>> {
    let query = format!(
        "SELECT digest, role, labels, note, created, expires, used, uses, revoked FROM tokens WHERE {condition}"
    );
    let token = |row: &Row| {
        Ok(TokenSummary {
            id: row.text(0)?.chars().take(Token::ID_LENGTH).collect(),
            role: serde_json::from_value(row.text(1)?.into())?,
            labels: row.json(2)?,
            note: row.optional(3, Row::parse)?,
            created: row.time(4)?,
            expires: row.optional(5, Row::time)?,
            used: row.number(6)?,
            uses: row.optional(7, Row::number)?,
            revoked: row.optional(8, Row::time)?,
        })
    };
    sql.query(&query, values)?.iter().map(token).collect()
}
