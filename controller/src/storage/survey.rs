//! Looking at both stores before either is created or migrated, to tell whether they are whole and
//! belong together.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use linegauge_sqlite::{Fault, open_as_it_is};
use rusqlite::Connection;

use super::records::ClickHouse;
use super::registry::RegistryState;
use super::sql::{Database, Postgres, Sql, values};
use super::{AUTHORITY_FILES, RECORDS_FILE, REGISTRY_FILE, UNFINISHED_FILE};

/// The records' notes of the pairing.
pub(super) const ID_NOTE: &str = "installation";
pub(super) const GENERATION_NOTE: &str = "generation";

#[derive(Debug, Default, PartialEq)]
pub(super) struct Survey {
    pub(super) registry: RegistryState,
    /// `None` if there is no such store.
    pub(super) records: Option<RecordsState>,
    /// Whether the folder has files that only follow a registry.
    pub(super) has_remains: bool,
    pub(super) is_unfinished: bool,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct RecordsState {
    pub(super) id: Option<String>,
    /// `None` in a cluster, whose servers restore to instants of their own.
    pub(super) generation: Option<u64>,
    /// It is only looked for where there is no id.
    pub(super) has_records: bool,
}

/// Why two stores cannot be used together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mismatch {
    Unfinished,
    NoRegistry,
    NoRecords,
    Strangers,
    OlderRecords,
    OlderRegistry,
}

impl Survey {
    pub(super) fn of_folder(folder: &Path) -> Result<Self> {
        if folder.join(UNFINISHED_FILE).exists() {
            return Ok(Self { is_unfinished: true, ..Self::default() });
        }
        let registry = look_into(&folder.join(REGISTRY_FILE), RegistryState::read)?;
        Ok(Self {
            registry: registry.unwrap_or_default(),
            records: RecordsState::of_file(&folder.join(RECORDS_FILE))?,
            has_remains: AUTHORITY_FILES.iter().any(|name| folder.join(name).exists()),
            is_unfinished: false,
        })
    }

    pub(super) async fn of_cluster(registry: &str, records: &str) -> Result<Self> {
        let registry = registry_in_postgres(registry).await.context("cannot use PostgreSQL")?;
        let records = records_in_clickhouse(records).await.context("cannot use ClickHouse")?;
        Ok(Self { registry, records, ..Self::default() })
    }

    /// Stores with no id are new, or from a release that had none, and may be paired.
    pub(super) fn mismatch(&self) -> Option<Mismatch> {
        let RegistryState { pairing, is_used } = &self.registry;
        if self.is_unfinished {
            return Some(Mismatch::Unfinished);
        }
        let Some(records) = &self.records else {
            return match (*is_used || pairing.is_some(), self.has_remains) {
                (true, _) => Some(Mismatch::NoRecords),
                (false, true) => Some(Mismatch::NoRegistry),
                (false, false) => None,
            };
        };
        let Some(pairing) = pairing else {
            return match is_used {
                true => records.id.is_some().then_some(Mismatch::OlderRegistry),
                false => (records.id.is_some() || records.has_records || self.has_remains)
                    .then_some(Mismatch::NoRegistry),
            };
        };
        let latest = pairing.generation + u64::from(pairing.is_advancing);
        match (&records.id, records.generation) {
            (None, _) if !pairing.is_confirmed => None,
            (None, _) if records.has_records => Some(Mismatch::OlderRecords),
            (None, _) => Some(Mismatch::NoRecords),
            (Some(id), _) if *id != pairing.id => Some(Mismatch::Strangers),
            (_, Some(found)) if found < pairing.generation => Some(Mismatch::OlderRecords),
            (_, Some(found)) if found > latest => Some(Mismatch::OlderRegistry),
            _ => None,
        }
    }
}

impl RecordsState {
    pub(super) fn of_file(path: &Path) -> Result<Option<Self>> {
        look_into(path, |sql| {
            let has_rows = |table: &str| {
                let exists = "SELECT name FROM sqlite_schema WHERE name = ?1";
                anyhow::Ok(
                    !sql.query(exists, &values![table])?.is_empty()
                        && !sql.query(&format!("SELECT 1 FROM {table} LIMIT 1"), &[])?.is_empty(),
                )
            };
            let note = |name: &str| -> Result<Option<String>> {
                let query = "SELECT value FROM notes WHERE name = ?1";
                let rows =
                    if has_rows("notes")? { sql.query(query, &values![name])? } else { vec![] };
                rows.first().map(|row| row.parse(0)).transpose()
            };
            Ok(Self {
                id: note(ID_NOTE)?,
                generation: Some(generation(note(GENERATION_NOTE)?)?),
                has_records: has_rows("records")? || has_rows("unsorted")?,
            })
        })
    }
}

pub(super) fn generation(note: Option<String>) -> Result<u64> {
    Ok(note.map_or(Ok(0), |number| number.parse())?)
}

/// `None` if the file is missing, or has no tables yet.
fn look_into<T>(path: &Path, read: impl FnOnce(&dyn Sql) -> Result<T>) -> Result<Option<T>> {
    // SQLite would delete the log of an empty file.
    if !path.try_exists()? || path.metadata()?.len() == 0 {
        return Ok(None);
    }
    let read = |database: Connection| {
        let format: u32 = database.pragma_query_value(None, "user_version", |row| row.get(0))?;
        (format > 0).then(|| read(&database)).transpose()
    };
    let database = open_as_it_is(path).map_err(|error| match error.fault() {
        Some(Fault::Damaged) => {
            anyhow!(
                "{error}; `linegauge restore` a backup into a new folder, or move the file away"
            )
        }
        _ => error.into(),
    })?;
    read(database).with_context(|| format!("cannot read {}", path.display()))
}

async fn registry_in_postgres(url: &str) -> Result<RegistryState> {
    let read = |sql: &dyn Sql| {
        let table = sql.query("SELECT CAST(to_regclass('peer_keys') AS text)", &[])?;
        match table[0].optional(0, |row, column| row.text(column).map(drop))? {
            Some(()) => RegistryState::read(sql),
            None => Ok(RegistryState::default()),
        }
    };
    Database::postgres(Postgres::connect(url)?).read(read).await
}

async fn records_in_clickhouse(url: &str) -> Result<Option<RecordsState>> {
    let found = ClickHouse::survey(url, ID_NOTE).await?;
    Ok(found.map(|(id, has_records)| RecordsState { id, generation: None, has_records }))
}

impl Mismatch {
    /// Whether a controller can go on without what is lost.
    pub(super) fn is_acceptable(self) -> bool {
        !matches!(self, Self::Unfinished | Self::NoRegistry)
    }

    /// What is wrong, in a folder or else in a cluster.
    pub(super) fn describe(self, folder: Option<&Path>) -> String {
        let name = |file, server: &str| {
            folder.map_or(server.to_owned(), |folder| folder.join(file).display().to_string())
        };
        let registry = name(REGISTRY_FILE, "the registry in PostgreSQL");
        let records = name(RECORDS_FILE, "the store of records in ClickHouse");
        match self {
            Self::Unfinished => {
                let folder = folder.unwrap_or(Path::new("")).display();
                format!("a restore or backup into {folder} has not finished")
            }
            Self::NoRegistry => {
                format!("{registry} is missing or empty, but a controller has run here before")
            }
            Self::NoRecords => format!("{records} is missing or empty, but {registry} is in use"),
            Self::Strangers => format!("{records} is from another installation than {registry}"),
            Self::OlderRecords => format!("{records} is an older copy than {registry}"),
            Self::OlderRegistry => format!("{registry} is an older copy than {records}"),
        }
    }

    pub(super) fn refusal(self, folder: Option<&Path>) -> anyhow::Error {
        let put_back = match folder {
            Some(_) => "put the right file back, or `linegauge restore` a backup into a new folder",
            None => "check the two URLs, or restore the database from its backup",
        };
        let remedy = match (self, folder) {
            (Self::Unfinished, _) => "remove that folder, and run the command again".to_owned(),
            (Self::NoRegistry, Some(_)) => format!("{put_back}. To start anew, use a new folder"),
            (Self::NoRegistry, None) => format!("{put_back}. To start anew, use two new databases"),
            (_, Some(folder)) => format!(
                "{put_back}. To accept the loss, run `linegauge redeliver --data {}`",
                folder.display()
            ),
            (_, None) => {
                format!("{put_back}. To accept the loss, run `linegauge redeliver` with both URLs")
            }
        };
        anyhow!("{}; {remedy}", self.describe(folder))
    }
}
