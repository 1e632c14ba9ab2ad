//! Taking in an agent's records.

use std::ops::Range;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::{Batch, Receipt, Rejection};
use linegauge_schemas::record::Record;

use crate::Controller;
use crate::storage::Agent;

/// A record from a clock further ahead than this would take the place of a slot yet to come.
const FURTHEST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

impl Controller {
    /// Returns once the acceptable records are on the disk. The first record of a slot stands.
    pub(crate) async fn collect(
        &self,
        sender: &Agent,
        batch: Batch,
        now: Timestamp,
    ) -> Result<Receipt> {
        let agent = &sender.identity.name;
        let kept = self.kept_since().await?..now + FURTHEST_AHEAD;
        let (mut records, mut rejected) = (Vec::new(), Vec::new());
        for (index, sent) in batch.records.into_iter().enumerate() {
            match accept(agent, sent, &kept) {
                Ok(record) => records.push(record),
                Err(error) => rejected.push(Rejection { index, error }),
            }
        }
        if let Some(first) = rejected.first() {
            tracing::warn!(
                "rejected {} records of {agent}; of the first: {:?}",
                rejected.len(),
                first.error
            );
        }
        let accepted = records.len();
        let added = self.records.add(records).await?;
        let receipt = Receipt { stored: added.len(), duplicates: accepted - added.len(), rejected };
        self.metrics.observe(sender.labels(), added, &receipt, now);
        Ok(receipt)
    }
}

fn accept(
    agent: &Name,
    sent: serde_json::Value,
    kept: &Range<Timestamp>,
) -> Result<Record, String> {
    let record: Record = serde_json::from_value(sent).map_err(|error| error.to_string())?;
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
