//! Looking at the ledgers of a controller and an agent.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde_json::Value;

use super::{eventually, json_lines, run};

pub(crate) fn slot(record: &Value) -> Timestamp {
    record["slot"].as_str().unwrap().parse().unwrap()
}

/// Waits until a listing has a record that passes `test` for a slot after now.
#[track_caller]
pub(crate) fn wait_for_new(listing: &str, test: impl Fn(&Value) -> bool) -> Timestamp {
    let after = Timestamp::now();
    eventually(listing, || {
        json_lines(&run(listing))
            .iter()
            .find(|record| slot(record) > after && test(record))
            .map(slot)
    })
}

pub(crate) fn is_reported(record: &Value) -> bool {
    record["outcome"] != "unreported"
}

/// Waits for the controller to have every slot up to now, and returns their records by id. An
/// agent never sends again what was acknowledged, so a record that was lost after that would keep
/// this waiting.
#[track_caller]
pub(crate) fn whole_ledger(data: &str) -> BTreeMap<String, Value> {
    let listing = format!("linegauge results --json --data {data} --to {}", Timestamp::now());
    let records = eventually("every slot", || {
        Some(json_lines(&run(&listing))).filter(|all| all.iter().all(is_reported))
    });
    let by_id: BTreeMap<_, _> =
        records.iter().map(|record| (record["id"].to_string(), record.clone())).collect();
    assert_eq!(by_id.len(), records.len());
    by_id
}
