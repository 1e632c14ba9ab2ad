//! Walking the ledger for reports and exports.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_report::export::{Exporter, Pseudonyms};
use linegauge_report::{Builder, Entry, Line, Report, Terms};
use linegauge_schemas::Name;
use linegauge_schemas::api::{LedgerQuery, Selection};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use crate::Controller;
use crate::fleet::Fleet;
use crate::ledger::Ledger;
use crate::storage::{Agent, setting};

/// Where the pieces of a long answer go.
pub(crate) type Pieces = mpsc::Sender<Result<Vec<u8>>>;

impl Controller {
    /// A report of one agent, or of all.
    pub(crate) async fn report(
        &self,
        terms: Terms,
        only: Option<Agent>,
        now: Timestamp,
    ) -> Result<Report> {
        let add =
            |builder: &mut Builder, ledger: &Ledger<'_>, timeline| builder.add(timeline, ledger);
        let fleet = Fleet::of(only, &self.registry).narrowed_to(&terms.selection.label);
        let parts = self
            .survey(
                fleet,
                terms.selection.widest_period(),
                now,
                || Builder::new(terms.clone()),
                add,
            )
            .await?;
        Ok(spawn_blocking(|| parts.into_iter().fold(Builder::new(terms), Builder::merge).finish())
            .await?)
    }

    /// Sends the ledger as it is, one record a line.
    pub(crate) async fn list(
        &self,
        query: &LedgerQuery,
        only: Option<Agent>,
        output: &Pieces,
    ) -> Result<()> {
        let ledgers = self.ledgers(Timestamp::now()).await?;
        let mut fleet = Fleet::of(only, &self.registry);
        while let Some(agent) = fleet.next().await? {
            let ledger = ledgers.of(&agent);
            let mut pages = ledger.pages(query);
            while let Some(records) = pages.next().await? {
                let mut lines = Vec::new();
                for record in records {
                    serde_json::to_writer(&mut lines, &record)?;
                    lines.push(b'\n');
                }
                output.send(Ok(lines)).await?;
            }
        }
        Ok(())
    }

    /// Sends an export.
    pub(crate) async fn export(
        &self,
        selection: &Selection,
        mut exporter: Exporter,
        is_pseudonymous: bool,
        output: &Pieces,
    ) -> Result<()> {
        let pseudonyms = match is_pseudonymous {
            true => Some(Pseudonyms(self.own_key(setting::PSEUDONYM_KEY).await?)),
            false => None,
        };
        let shown =
            |name: &Name| pseudonyms.as_ref().map_or_else(|| name.clone(), |each| each.of(name));
        let mut names = match &selection.agent {
            Some(only) => vec![only.clone()],
            None => self.agent_names().await?,
        };
        // The order of the true names would give the pseudonyms away.
        names.sort_by_cached_key(shown);

        let (now, period) = (Timestamp::now(), selection.widest_period());
        let query = LedgerQuery {
            plan: selection.plan.clone(),
            from: Some(period.start),
            to: Some(period.end),
            ..LedgerQuery::default()
        };
        let ledgers = self.ledgers(now).await?;
        output
            .send(Ok(exporter.beginning(selection.agent.as_ref().map(shown).as_ref(), now)))
            .await?;
        for name in names {
            let Some(agent) = self.registry.agent(name).await? else { continue };
            let ledger = ledgers.of(&agent);
            let mut pages = ledger.pages(&query);
            while let Some(records) = pages.next().await? {
                let mut piece = Vec::new();
                let entries = records.iter().map(|record| ledger.entry(record));
                for entry in entries.filter(|entry| entry.is_in(selection)) {
                    let public = pseudonyms
                        .as_ref()
                        .map(|each| (each.record(entry.record), Pseudonyms::labels(entry.labels)));
                    let entry = public.as_ref().map_or(entry, |(record, labels)| Entry {
                        record,
                        labels,
                        ..entry
                    });
                    exporter.write(&entry, &mut piece)?;
                }
                output.send(Ok(piece)).await?;
            }
        }
        Ok(output.send(Ok(exporter.ending())).await?)
    }

    async fn agent_names(&self) -> Result<Vec<Name>> {
        let (mut fleet, mut names) = (Fleet::new(&self.registry), Vec::new());
        while let Some(agent) = fleet.next().await? {
            names.push(agent.identity.name);
        }
        Ok(names)
    }
}
