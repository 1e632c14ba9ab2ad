//! Sending the ledger: as it is, or in another program's format.

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_report::export::{Exporter, Pseudonyms};
use linegauge_report::{Entry, Line};
use linegauge_schemas::Name;
use linegauge_schemas::api::{ExportFormat, ExportQuery, LedgerQuery, Selection};
use linegauge_schemas::methods::Method;
use tokio::sync::mpsc;

use super::{Ledgers, View};
use crate::fleet::AgentCursor;
use crate::refusal::Refusal;
use crate::storage::{Agent, setting};

/// Where the pieces of a long answer go.
pub(crate) type ChunkSender = mpsc::Sender<Result<Vec<u8>>>;

impl Ledgers {
    /// Sends the ledger as it is, one record a line.
    pub(crate) async fn list(
        &self,
        query: &LedgerQuery,
        only: Option<Agent>,
        now: Timestamp,
        output: &ChunkSender,
    ) -> Result<()> {
        let ledgers = self.at(now).await?;
        let mut fleet = AgentCursor::of(only, &self.stores.registry);
        while let Some(agent) = fleet.next().await? {
            let ledger = ledgers.of(&agent);
            let mut pages = ledger.pages(query, View::Whole);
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

    /// What writes the export that is asked for, if its format can hold the selection.
    pub(crate) async fn exporter(
        &self,
        selection: &Selection,
        query: &ExportQuery,
        now: Timestamp,
    ) -> Result<Exporter> {
        self.require_known(selection, &[]).await?;
        let catalogue = self.plans.catalogue().await?;
        let period = selection.widest_period();
        let past = period.start..period.end.min(now);
        let plans_with =
            |method: &Method| catalogue.with_tests(method, selection.plan.as_ref(), &past);
        let is_usac = is_usac(query.format);
        let method = match (query.format, query.method.clone()) {
            _ if is_usac && query.pseudonymous => {
                Err("USAC's files name each location, so they cannot be pseudonymous".to_owned())
            }
            (_, Some(Method::Other(word))) => {
                Err(format!("unknown method {word:?}; use {}", Method::known_names()))
            }
            // One file never mixes layers.
            (ExportFormat::UsacSpeed, None) if plans_with(&Method::Tcp).is_empty() => {
                Ok(Some(Method::Capacity))
            }
            (ExportFormat::UsacSpeed, None | Some(Method::Tcp)) => Ok(Some(Method::Tcp)),
            (ExportFormat::UsacSpeed, Some(Method::Capacity)) => Ok(Some(Method::Capacity)),
            (ExportFormat::UsacLatency, None | Some(Method::Latency)) => Ok(Some(Method::Latency)),
            (_, Some(method)) if is_usac => {
                Err(format!("this format has no place for {method} tests"))
            }
            (_, method) => Ok(method),
        };
        let method = method.map_err(Refusal::Invalid)?;
        let mixed = method.iter().filter(|_| is_usac).map(plans_with).find(|plans| plans.len() > 1);
        if let Some(plans) = mixed {
            let names: Vec<_> = plans.iter().map(Name::as_str).collect();
            bail!(Refusal::Invalid(format!(
                "the file cannot say which plan a test is of; choose one of {} with --plan",
                names.join(", ")
            )));
        }
        Ok(Exporter::new(query.format, method))
    }

    /// Sends an export.
    pub(crate) async fn export(
        &self,
        selection: &Selection,
        mut exporter: Exporter,
        asked: &ExportQuery,
        now: Timestamp,
        output: &ChunkSender,
    ) -> Result<()> {
        // The other formats show that a record is superseded, and a filing cannot.
        let view = if is_usac(asked.format) { View::Owed } else { View::Planned };
        let pseudonyms = match asked.pseudonymous {
            true => Some(Pseudonyms(self.stores.registry.secret(setting::PSEUDONYM_KEY).await?)),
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

        let period = selection.widest_period();
        let query = LedgerQuery {
            plan: selection.plan.clone(),
            from: Some(period.start),
            to: Some(period.end),
            ..LedgerQuery::default()
        };
        let ledgers = self.at(now).await?;
        output
            .send(Ok(exporter.beginning(selection.agent.as_ref().map(shown).as_ref(), now)))
            .await?;
        for name in names {
            let Some(agent) = self.stores.registry.agent(name).await? else { continue };
            let ledger = ledgers.of(&agent);
            let mut pages = ledger.pages(&query, view);
            while let Some(records) = pages.next().await? {
                let mut piece = Vec::new();
                let in_panel = records.iter().filter(|record| !ledger.has_left(record.slot));
                let entries = in_panel.map(|record| ledger.entry(record));
                for entry in entries.filter(|entry| entry.is_in(selection)) {
                    let public = pseudonyms
                        .as_ref()
                        .map(|each| (each.record(entry.record), Pseudonyms::labels(entry.labels)));
                    let entry = public.as_ref().map_or(entry, |(record, labels)| Entry {
                        record,
                        labels,
                        // RFC 8194 lists the task's options, which may hold an address.
                        plan: entry.plan.filter(|_| asked.format != ExportFormat::Rfc8194),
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
        let mut fleet = AgentCursor::new(&self.stores.registry);
        let mut names = Vec::new();
        while let Some(agent) = fleet.next().await? {
            names.push(agent.identity.name);
        }
        Ok(names)
    }
}

fn is_usac(format: ExportFormat) -> bool {
    matches!(format, ExportFormat::UsacSpeed | ExportFormat::UsacLatency)
}
