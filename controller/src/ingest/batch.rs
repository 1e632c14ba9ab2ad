//! Checking each record of a batch.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::api::Rejection;
use linegauge_schemas::record::Record;
use serde_json::value::RawValue;

use crate::metrics::is_current;
use crate::storage::StoredRecord;

/// A record from a clock further ahead than this would take the place of a slot yet to come.
const MAX_AHEAD: SignedDuration = SignedDuration::from_hours(24);

/// Why a record is rejected.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0}")]
    Invalid(String),
    #[error("it is older than the controller keeps records for")]
    TooOld,
    #[error("its slot is in the future; the gateway's clock is wrong, or the controller's")]
    InTheFuture,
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
    /// Each of those in full, unless it is too late for the metrics.
    pub(super) current: Vec<Option<Box<Record>>>,
    pub(super) rejected: Vec<Rejection>,
    /// Whether any of those was rejected for the time of its slot.
    pub(crate) has_untimely: bool,
}

impl CheckedBatch {
    /// This is most of the work of an upload, and needs no store.
    pub(crate) fn new(
        agent: &Name,
        sent: &[&RawValue],
        kept_since: Timestamp,
        now: Timestamp,
    ) -> Self {
        let mut batch = Self::default();
        for (index, json) in sent.iter().map(|sent| sent.get()).enumerate() {
            match accept(agent, json, kept_since..now + MAX_AHEAD) {
                Ok(record) => {
                    batch.accepted.push(StoredRecord::new(&record, json.to_owned()));
                    batch.current.push(is_current(&record, now).then(|| record.into()));
                }
                Err(fault) => {
                    batch.has_untimely |= !matches!(fault, Fault::Invalid(_));
                    let retry = matches!(fault, Fault::InTheFuture);
                    batch.rejected.push(Rejection { index, error: fault.to_string(), retry });
                }
            }
        }
        batch
    }
}

fn accept(agent: &Name, json: &str, kept: Range<Timestamp>) -> Result<Record, Fault> {
    let record: Record = serde_json::from_str(json).map_err(|error| error.to_string())?;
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
    Ok(record)
}
