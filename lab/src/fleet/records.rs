//! Synthetic records of realistic shape and size. They are written as text, so that generating them
//! takes little CPU from the controller.

use jiff::SignedDuration;
use linegauge_panel::made_up_result;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::{ClockSource, Outcome, Reason, Record};

const NO_RESULT: &str = "null}";

/// The JSON of a slot's record. One test in ten that loads the line is skipped.
pub(super) fn write(mut record: Record, random: &mut fastrand::Rng, output: &mut Vec<u8>) {
    record.attempts = 1;
    record.clock = Some(ClockSource::Controller);
    record.agent_version = Some("simulated".to_owned());
    if record.method != Method::Latency && random.u8(..10) == 0 {
        record.outcome = Outcome::Skipped;
        record.reason = Some(Reason::CrossTraffic);
    } else {
        record.started = Some(record.planned);
        record.ended = Some(record.planned + SignedDuration::from_secs(60));
    }
    serde_json::to_writer(&mut *output, &record).expect("writing to memory cannot fail");
    if record.outcome == Outcome::Measured {
        output.truncate(output.len() - NO_RESULT.len());
        output.extend(made_up_result(&record.method, random));
        output.push(b'}');
    }
}
