//! Checking each record of a batch.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::Rejection;
use linegauge_schemas::record::{Record, Trigger};
use linegauge_schemas::text::excerpt;
use serde_json::value::RawValue;

use super::event_quota::{BYTES_A_DAY, EventQuota, RECORDS_A_DAY};
use crate::ledger::Ledger;
use crate::metrics::Arrival;
use crate::storage::StoredRecord;

/// A record from a clock further ahead than this would take the place of a slot yet to come.
const MAX_AHEAD: SignedDuration = SignedDuration::from_hours(24);

/// The parser quotes the value that it cannot read, however long.
const MAX_ERROR_BYTES: usize = 300;

/// Why a record is rejected.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0}")]
    Invalid(String),
    #[error("it is older than the controller keeps records for")]
    TooOld,
    #[error("its slot is in the future; the gateway's clock is wrong, or the controller's")]
    InTheFuture,
    #[error(
        "the controller takes {RECORDS_A_DAY} records or {} MB a day of the tests that an agent's events start",
        BYTES_A_DAY / 1_000_000
    )]
    TooManyEvents,
}

impl From<String> for Fault {
    fn from(error: String) -> Self {
        Self::Invalid(error)
    }
}

/// A batch that has been read and checked.
#[derive(Default)]
pub(crate) struct CheckedBatch {
    pub(super) accepted: Vec<StoredRecord>,
    /// What each of those is to the metrics.
    pub(super) arrivals: Vec<Arrival>,
    /// Each with its position in the batch.
    pub(super) not_owed: Vec<(usize, Record)>,
    pub(super) rejected: Vec<Rejection>,
    /// Whether any of those was rejected for the time of its slot.
    pub(crate) has_untimely: bool,
}

impl CheckedBatch {
    /// This is most of the work of an upload, and needs no store.
    pub(crate) fn new(
        ledger: &Ledger<'_>,
        event_quota: &EventQuota,
        sent: &[&RawValue],
        kept_since: Timestamp,
        now: Timestamp,
    ) -> Self {
        let agent = &ledger.agent.identity.name;
        let mut batch = Self::default();
        for (index, json) in sent.iter().map(|sent| sent.get()).enumerate() {
            let checked =
                accept(agent, json, kept_since..now + MAX_AHEAD).and_then(|mut record| {
                    ledger.flag(&mut record);
                    let is_over_quota =
                        is_of_event(&record) && !event_quota.admit(agent, json.len(), now);
                    if is_over_quota { Err(Fault::TooManyEvents) } else { Ok(record) }
                });
            match checked {
                Ok(record) => batch.add(index, record, json, now),
                Err(fault) => {
                    batch.has_untimely |= matches!(fault, Fault::TooOld | Fault::InTheFuture);
                    let retry = matches!(fault, Fault::InTheFuture | Fault::TooManyEvents);
                    batch.rejected.push(Rejection { index, error: fault.to_string(), retry });
                }
            }
        }
        batch
    }

    fn add(&mut self, index: usize, record: Record, json: &str, now: Timestamp) {
        if record.not_owed.is_some() {
            self.not_owed.push((index, record));
        } else {
            self.accepted.push(StoredRecord::new(&record, json.to_owned()));
            self.arrivals.push(Arrival::new(record, now));
        }
    }
}

fn is_of_event(record: &Record) -> bool {
    record.not_owed.is_none() && !matches!(record.trigger, None | Some(Trigger::OnDemand))
}

fn accept(agent: &Name, json: &str, kept: Range<Timestamp>) -> Result<Record, Fault> {
    let record: Record =
        serde_json::from_str(json).map_err(|error| excerpt(&error.to_string(), MAX_ERROR_BYTES))?;
    if record.agent != *agent {
        return Err(format!("it is a record of {}", record.agent).into());
    }
    if record.slot < kept.start {
        return Err(Fault::TooOld);
    }
    if record.slot > kept.end {
        return Err(Fault::InTheFuture);
    }
    record.validate().map_err(|error| error.to_string())?;
    record.check_values(json.len()).map_err(|error| error.to_string())?;
    Ok(record)
}
