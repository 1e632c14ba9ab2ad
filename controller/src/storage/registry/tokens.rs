//! Tokens.

use anyhow::Result;
use linegauge_schemas::Token;
use linegauge_schemas::api::TokenSummary;

use super::audit::Operation;
use super::{Registry, Row, Sql, values};
use crate::storage::sql::Value;

impl Registry {
    pub(crate) async fn token(&self, digest: String) -> Result<Option<TokenSummary>> {
        self.0.read(|sql| Ok(tokens(sql, "digest = ?1", &values![digest])?.pop())).await
    }
}

impl Operation<'_> {
    pub(crate) fn add_token(&self, digest: &str, token: &TokenSummary) -> Result<()> {
        let insert = "INSERT INTO tokens (digest, role, labels, created, expires, uses, note)
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        let TokenSummary { role, labels, created, expires, uses, note, .. } = token.clone();
        let labels = serde_json::to_string(&labels)?;
        let row = values![digest, role.as_str(), labels, created, expires, uses, note];
        self.sql.execute(insert, &row).map(drop)
    }

    /// Returns the token as it then is, or `None` if there is no such token.
    pub(crate) fn revoke_token(&self, id: &str) -> Result<Option<TokenSummary>> {
        let has_id = format!("substr(digest, 1, {}) = ?1", Token::ID_LENGTH);
        let update = format!("UPDATE tokens SET revoked = coalesce(revoked, ?2) WHERE {has_id}");
        self.sql.execute(&update, &values![id, self.now])?;
        Ok(tokens(self.sql, &has_id, &values![id])?.pop())
    }
}

pub(super) fn tokens(
    sql: &dyn Sql,
    condition: &str,
    values: &[Value],
) -> Result<Vec<TokenSummary>> {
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
