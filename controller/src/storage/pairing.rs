//! Opening two stores only if they belong together, and keeping them so.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use jiff::Timestamp;
use linegauge_schemas::Secret;

use super::registry::Pairing;
use super::survey::{GENERATION_NOTE, ID_NOTE, Mismatch, RecordsState, Survey, generation};
use super::{Actor, Operation, RECORDS_FILE, REGISTRY_FILE, Registry, Storage, Stores};

/// How long a replica gets to catch up with another controller's first start.
const REPLICA_LAG: Duration = Duration::from_secs(2);
/// A write may wait this long for its turn, as behind a large roster.
const PROBE_TIMEOUT: Duration = Duration::from_mins(2);
const NOTE_RETRIES: [Duration; 2] = [Duration::from_millis(200), Duration::from_millis(600)];
/// Its value means nothing.
const PROBE_NOTE: &str = "probe";

impl Storage {
    /// Opens the stores, and creates them if both are new. A refusal changes nothing.
    pub(crate) async fn open(&self) -> Result<Stores> {
        self.require_whole().await?;
        let stores = self.open_unchecked().await?;
        // Reading needs no id, and a running controller tries again.
        if let Err(error) = stores.pair().await {
            tracing::warn!(error = %format_args!("{error:#}"), "cannot pair the stores yet");
        }
        Ok(stores)
    }

    /// Fails, and names the remedy, unless the stores are new or belong together.
    pub(crate) async fn require_whole(&self) -> Result<()> {
        self.mismatch().await?.map_or(Ok(()), |mismatch| Err(mismatch.refusal(self.folder())))
    }

    /// Pairs stores that do not belong together as they are, and asks agents for their records.
    /// Returns what was wrong and the time that agents are told, or `None` if nothing was.
    ///
    /// `prepare` runs before anything is changed.
    pub(crate) async fn accept_loss(
        &self,
        now: Timestamp,
        prepare: impl FnOnce() -> Result<()>,
    ) -> Result<Option<(String, Timestamp)>> {
        let Some(mismatch) = self.mismatch().await? else { return Ok(None) };
        if !mismatch.is_acceptable() {
            bail!(mismatch.refusal(self.folder()));
        }
        prepare()?;
        let loss = mismatch.describe(self.folder());
        let action = format!("accepted that {loss}, and asked agents to send their records again");

        // Should this be cut short, the stores still differ, or the loss is in the audit log.
        let stores = self.open_unchecked().await?;
        let pairing = Pairing::new(generation(stores.records.note(GENERATION_NOTE).await?)?);
        let id = pairing.id.clone();
        let accept = move |operation: &Operation<'_>| {
            operation.put_pairing(&pairing)?;
            operation.audit(None, &action)?;
            operation.request_redelivery()
        };
        let requested = stores.registry.operate(&Actor::local(), now, accept).await?;
        stores.records.put_note(ID_NOTE, id).await?;
        stores.pair().await?;
        Ok(Some((loss, requested)))
    }

    /// The stores are read one after the other, while another process may be pairing them. So a
    /// mismatch counts only once it is seen twice alike.
    async fn mismatch(&self) -> Result<Option<Mismatch>> {
        let mut earlier = None;
        loop {
            let survey = match self {
                Self::Folder(folder) => Survey::of_folder(folder)?,
                Self::Cluster { registry, records } => {
                    Survey::of_cluster(registry, records).await?
                }
                Self::Memory => return Ok(None),
            };
            let mismatch = survey.mismatch();
            // In a cluster the generation is not compared, and running controllers raise it.
            let is_settled = earlier.is_some_and(|earlier: Survey| match self.folder() {
                Some(_) => earlier == survey,
                None => earlier.mismatch() == mismatch,
            });
            if mismatch.is_none() || is_settled {
                return Ok(mismatch);
            }
            if self.folder().is_none() {
                tokio::time::sleep(REPLICA_LAG).await;
            }
            earlier = Some(survey);
        }
    }
}

impl Stores {
    /// Gives both one id, unless they have it.
    async fn pair(&self) -> Result<()> {
        if self.registry.state().await?.pairing.is_some_and(|pairing| pairing.is_confirmed) {
            return Ok(());
        }
        let Pairing { id, .. } = self.registry.change_pairing(|_| {}).await?;
        self.put_note(ID_NOTE, &id).await?;
        self.registry.change_pairing(|pairing| pairing.is_confirmed = true).await.map(drop)
    }

    /// Takes both stores to their next generation, and sets their health by how that goes.
    pub(crate) async fn probe(&self) {
        let announced = in_time(self.announce_generation()).await;
        let records = match &announced {
            Ok(Some(next)) => in_time(self.advance_records(*next)).await,
            Ok(None) => in_time(self.require_paired()).await,
            // The records must not get ahead, but they are tried too.
            Err(_) => in_time(self.records.put_note(PROBE_NOTE, Secret::generate().digest())).await,
        };
        let registry = match (announced, &records) {
            (Ok(Some(next)), Ok(())) => {
                let confirm = move |pairing: &mut Pairing| {
                    pairing.generation = pairing.generation.max(next);
                    pairing.is_advancing &= pairing.generation > next;
                };
                self.registry.change_pairing(confirm).await.map(drop)
            }
            (announced, _) => announced.map(drop),
        };
        self.records_health.count(&records);
        for ((store, health), result) in self.health().into_iter().zip([registry, records]) {
            match (health.judge_by(&result), result) {
                (false, _) => {}
                (true, Ok(())) => tracing::info!("the {store} can be written again"),
                (true, Err(error)) => {
                    tracing::error!(error = %format_args!("{error:#}"), "the {store} cannot be written");
                }
            }
        }
    }

    /// `None` if the records cannot be read, or are not this registry's.
    async fn announce_generation(&self) -> Result<Option<u64>> {
        if self.require_paired().await.is_err() {
            return self.registry.try_write().await.map(|()| None);
        }
        let pairing = self.registry.change_pairing(|pairing| pairing.is_advancing = true).await?;
        Ok(Some(pairing.generation + 1))
    }

    async fn advance_records(&self, next: u64) -> Result<()> {
        self.pair().await?;
        self.put_note(GENERATION_NOTE, &next.to_string()).await?;
        // A small commit may fit into space that the log has already, where an upload would not.
        let folder = self.folder.as_deref();
        Ok(folder
            .map_or(Ok(()), |folder| linegauge_sqlite::check_room(&folder.join(RECORDS_FILE)))?)
    }

    /// With a quorum, older servers refuse an insert while another controller's is under way.
    async fn put_note(&self, name: &'static str, value: &str) -> Result<()> {
        let retries = if self.folder.is_some() { &[][..] } else { &NOTE_RETRIES };
        for wait in retries {
            if self.records.put_note(name, value.to_owned()).await.is_ok() {
                return Ok(());
            }
            tokio::time::sleep(*wait).await;
        }
        self.records.put_note(name, value.to_owned()).await
    }

    async fn require_paired(&self) -> Result<()> {
        let registry = self.registry.state().await?;
        let generation = match self.folder {
            Some(_) => Some(generation(self.records.note(GENERATION_NOTE).await?)?),
            None => None,
        };
        let records =
            RecordsState { id: self.records.note(ID_NOTE).await?, generation, has_records: false };
        let mismatch = Survey { registry, records: Some(records), ..Survey::default() }.mismatch();
        mismatch.map_or(Ok(()), |mismatch| Err(mismatch.refusal(self.folder.as_deref())))
    }
}

async fn in_time<T>(write: impl Future<Output = Result<T>>) -> Result<T> {
    let written = tokio::time::timeout(PROBE_TIMEOUT, write).await;
    written.unwrap_or_else(|_| Err(anyhow!("a write took over {} s", PROBE_TIMEOUT.as_secs())))
}

/// Brings a copy's registry to the generation of its records, which were copied a moment earlier.
pub(crate) async fn align_copy(folder: &Path) -> Result<()> {
    let records = RecordsState::of_file(&folder.join(RECORDS_FILE))?.unwrap_or_default();
    let registry = Registry::in_sqlite_unmigrated(&folder.join(REGISTRY_FILE))?;
    if registry.state().await?.pairing.is_some() {
        let align = move |pairing: &mut Pairing| {
            pairing.is_confirmed &= records.id.is_some();
            pairing.generation = records.generation.unwrap_or_default();
            pairing.is_advancing = false;
        };
        registry.change_pairing(align).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The writes of a first start and of its first probe, in order.
    async fn write_until(storage: &Storage, steps: usize) {
        let Stores { registry, records, .. } = storage.open_unchecked().await.unwrap();
        for step in 0..steps {
            let id = registry.state().await.unwrap().pairing.map(|pairing| pairing.id);
            let change =
                async |change: fn(&mut Pairing)| registry.change_pairing(change).await.map(drop);
            let written = match step {
                0 => change(|_| {}).await,
                1 => records.put_note(ID_NOTE, id.unwrap()).await,
                2 => change(|pairing| pairing.is_confirmed = true).await,
                3 => change(|pairing| pairing.is_advancing = true).await,
                _ => records.put_note(GENERATION_NOTE, "1".into()).await,
            };
            written.unwrap();
        }
    }

    #[tokio::test]
    async fn stores_open_after_a_crash_between_any_two_writes() {
        for steps in 0..=5 {
            let folder = tempfile::tempdir().unwrap();
            let storage = Storage::from(folder.path());
            write_until(&storage, steps).await;
            let stores = storage.open().await.unwrap();
            stores.probe().await;
            let pairing = stores.registry.state().await.unwrap().pairing.unwrap();
            assert_eq!(
                (pairing.is_confirmed, pairing.generation, pairing.is_advancing),
                (true, 1, false)
            );
            assert_eq!(stores.records.note(ID_NOTE).await.unwrap(), Some(pairing.id));
            storage.require_whole().await.unwrap();
        }
    }

    #[tokio::test]
    async fn stores_open_after_a_crash_while_their_files_were_being_made() {
        let folder = tempfile::tempdir().unwrap();
        let [first, second, third] = ["1", "2", "3"].map(|name| folder.path().join(name));
        std::fs::create_dir(&first).unwrap();
        std::fs::write(first.join(REGISTRY_FILE), "").unwrap();
        for folder in [&second, &third] {
            Registry::in_sqlite(Some(&folder.join(REGISTRY_FILE))).unwrap();
        }
        std::fs::write(third.join(RECORDS_FILE), "").unwrap();
        for folder in [first, second, third] {
            Storage::from(folder).open().await.unwrap();
        }
    }
}
