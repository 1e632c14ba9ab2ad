//! Re-dating what a clock that was ahead has dated. Left in the future, a revision or a label would
//! not take effect until then, and neither would any that followed it.

use anyhow::Result;
use jiff::Timestamp;

use super::{Operation, Registry, Row, Sql, after, setting, values};

/// Histories, as a table, the column of whose history a row is in, and its date. Their order stays.
const HISTORIES: [(&str, &str, &str); 2] =
    [("revisions", "plan", "applied"), ("labels", "agent", "since")];

/// The other dates of things that have happened, by table and column. The audit log keeps its own.
const DATES: [(&str, &str); 7] = [
    ("agents", "last_seen"),
    ("agents", "revoked"),
    ("tokens", "created"),
    ("tokens", "revoked"),
    ("peer_keys", "created"),
    ("peer_keys", "issued"),
    ("peers", "last_seen"),
];

impl Registry {
    /// When any agent last called.
    pub(crate) async fn last_call(&self) -> Result<Option<Timestamp>> {
        let query = "SELECT max(last_seen) FROM agents";
        Ok(self.0.list(query, [], |row| row.optional(0, Row::time)).await?[0])
    }

    pub(crate) async fn has_dates_after(&self, limit: Timestamp) -> Result<bool> {
        self.0.read(move |sql| Ok(count_after(sql, limit)? > 0)).await
    }
}

impl Operation<'_> {
    /// Moves each date after `limit` to now, and returns how many. The caller audits it.
    pub(crate) fn redate(&self, limit: Timestamp) -> Result<u64> {
        let count = count_after(self.sql, limit)?;
        let times = values![limit, self.now];
        // That clock may also have brought in facts of the roster whose time has not come.
        let follow_again =
            "UPDATE roster SET due = 0 WHERE agent IN (SELECT agent FROM labels WHERE since > ?1)";
        self.sql.execute(follow_again, &times[..1])?;
        let keep_lifetimes =
            "UPDATE tokens SET expires = expires - created + ?2 WHERE created > ?1";
        self.sql.execute(keep_lifetimes, &times)?;
        for history in HISTORIES {
            self.redate_history(history, limit)?;
        }
        for (table, date) in DATES {
            self.sql
                .execute(&format!("UPDATE {table} SET {date} = ?2 WHERE {date} > ?1"), &times)?;
        }
        setting::new_edition(self.sql).map(|()| count)
    }

    fn redate_history(
        &self,
        (table, owner, date): (&str, &str, &str),
        limit: Timestamp,
    ) -> Result<()> {
        let late = format!("SELECT {owner}, {date} FROM {table} WHERE {date} > ?1 ORDER BY {date}");
        let previous =
            format!("SELECT max({date}) FROM {table} WHERE {owner} = ?1 AND {date} < ?2");
        let update = format!("UPDATE {table} SET {date} = ?3 WHERE {owner} = ?1 AND {date} = ?2");
        for Row(key) in self.sql.query(&late, &values![limit])? {
            let previous = self.sql.query(&previous, &key)?[0].optional(0, Row::time)?;
            let new_date = previous.map_or(self.now, |previous| after(previous, self.now));
            self.sql.execute(&update, &[&key[..], &values![new_date]].concat())?;
        }
        Ok(())
    }
}

fn count_after(sql: &dyn Sql, limit: Timestamp) -> Result<u64> {
    let count = |(table, date)| {
        let query = format!("SELECT count(*) FROM {table} WHERE {date} > ?1");
        sql.query(&query, &values![limit])?[0].number::<u64>(0)
    };
    HISTORIES.map(|(table, _, date)| (table, date)).into_iter().chain(DATES).map(count).sum()
}
