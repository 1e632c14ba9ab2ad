//! Prints records as a table.

use std::collections::BTreeMap;

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::record::{Outcome, Record};

use crate::{print_line, print_table};

/// Prints a table of records and a count of each outcome.
pub fn print_records(records: &[Record]) -> Result<()> {
    if records.is_empty() {
        return print_line("No slots.");
    }
    let name = |name: &Option<Name>| name.as_ref().map(Name::to_string).unwrap_or_default();
    let rows = records.iter().map(Record::screened).map(|record| {
        [
            record.slot.to_string(),
            record.agent.to_string(),
            name(&record.plan),
            name(&record.schedule),
            record.task.to_string(),
            record.outcome.to_string(),
            record.summary() + &remarks(&record),
        ]
    });
    print_table(["SLOT", "AGENT", "PLAN", "SCHEDULE", "TASK", "OUTCOME", "RESULT"], rows)?;

    let mut counts = BTreeMap::<Outcome, usize>::new();
    for record in records {
        *counts.entry(record.outcome).or_default() += 1;
    }
    let counts: Vec<String> =
        counts.iter().map(|(outcome, count)| format!("{count} {outcome}")).collect();
    print_line(format_args!("\nSlots: {}", counts.join(", ")))
}

/// What sets a record apart from a scheduled sample with all its detail.
fn remarks(record: &Record) -> String {
    let remarks = [
        record.trigger.as_ref().map(ToString::to_string),
        record.superseded.then(|| "superseded".to_owned()),
        record.not_owed.as_ref().map(|why| format!("not owed: {why}")),
        record.abridged.as_ref().map(|_| "abridged".to_owned()),
    ];
    remarks.into_iter().flatten().map(|remark| format!(" [{remark}]")).collect()
}

/// A record's result or reason in a few words. A rate that cannot be trusted is not shown.
pub fn summarise(record: &Record) -> String {
    record.summary()
}
