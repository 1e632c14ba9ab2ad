//! Taking in an agent's records.

use std::ops::Range;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::{Receipt, Rejection};
use linegauge_schemas::record::Record;
use serde_json::value::RawValue;

use crate::Controller;
use crate::metrics::is_current;
use crate::storage::{Agent, StoredRecord};

/// A record from a clock further ahead than this would take the place of a slot yet to come.
const FURTHEST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

/// A batch that has been read and checked.
#[derive(Default)]
pub(crate) struct Sifted {
    accepted: Vec<StoredRecord>,
    /// Each of those in full, unless it is too late for the metrics.
    current: Vec<Option<Box<Record>>>,
    rejected: Vec<Rejection>,
}

impl Sifted {
    /// This is most of the work of an upload, and needs no store.
    pub(crate) fn new(
        agent: &Name,
        sent: &[&RawValue],
        kept_since: Timestamp,
        now: Timestamp,
    ) -> Self {
        let mut sifted = Self::default();
        for (index, json) in sent.iter().map(|sent| sent.get()).enumerate() {
            match accept(agent, json, kept_since..now + FURTHEST_AHEAD) {
                Ok(record) => {
                    sifted.accepted.push(StoredRecord::new(&record, json.to_owned()));
                    sifted.current.push(is_current(&record, now).then(|| record.into()));
                }
                Err(error) => sifted.rejected.push(Rejection { index, error }),
            }
        }
        sifted
    }
}

impl Controller {
    /// Returns once the acceptable records are stored. The first record of a slot stands.
    pub(crate) async fn collect(
        &self,
        sender: &Agent,
        Sifted { accepted, current, rejected }: Sifted,
    ) -> Result<Receipt> {
        if let Some(first) = rejected.first() {
            let agent = &sender.identity.name;
            tracing::warn!(
                "rejected {} records of {agent}; of the first: {:?}",
                rejected.len(),
                first.error
            );
        }
        let are_new = self.intake.add(accepted).await?;
        let added: Vec<_> = current
            .into_iter()
            .zip(&are_new)
            .filter_map(|(record, is_new)| is_new.then_some(record))
            .collect();
        let receipt =
            Receipt { stored: added.len(), duplicates: are_new.len() - added.len(), rejected };
        self.metrics.observe(
            sender.labels(),
            added.into_iter().flatten().map(|record| *record).collect(),
            &receipt,
        );
        Ok(receipt)
    }

    pub(crate) async fn erase_records(&self, agent: &Name) -> Result<()> {
        self.metrics.forget(agent);
        self.records.erase(agent).await
    }
}

fn accept(agent: &Name, json: &str, kept: Range<Timestamp>) -> Result<Record, String> {
    let record: Record = serde_json::from_str(json).map_err(|error| error.to_string())?;
    if record.agent != *agent {
        return Err(format!("it is a record of {}", record.agent));
    }
    if record.slot < kept.start {
        return Err("it is older than the controller keeps records for".to_owned());
    }
    if record.slot > kept.end {
        return Err("its slot is in the future; the gateway's clock is wrong".to_owned());
    }
    record.validate().map_err(|error| error.to_string())?;
    Ok(record)
}
