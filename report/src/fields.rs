//! Reads results field by field, since an abridged result does not parse as its method's type.

use linegauge_schemas::limits::MAX_BPS;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::record::Record;
use serde_json::Value;

pub(crate) fn field<'a>(record: &'a Record, name: &str) -> &'a Value {
    record.result.as_ref().map_or(&Value::Null, |result| &result[name])
}

/// Of a TCP test, the transfer with the largest window in one direction.
pub(crate) fn transfer(record: &Record, direction: Direction) -> Option<&Value> {
    field(record, "transfers")
        .as_array()?
        .iter()
        .rfind(|transfer| transfer["direction"] == direction.as_str())
}

/// The rate that a test delivered, whether or not it can be trusted.
pub(crate) fn delivered_bps(record: &Record, direction: Direction) -> Option<f64> {
    record.method.description()?.rate(record.result.as_ref()?, record.direction?, direction)
}

/// The upstream rate of a TCP test in both directions, whose headline is the downstream one.
pub(crate) fn second_throughput(record: &Record) -> Option<u64> {
    let upstream =
        transfer(record, Direction::Up).filter(|_| record.direction == Some(Direction::Both))?;
    upstream["throughput_bps"].as_u64().filter(|bps| *bps <= MAX_BPS)
}
