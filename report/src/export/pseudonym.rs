//! Pseudonymised records for open data. They are rebuilt from an allow-list of fields, so that a
//! field from a later release cannot leak.

use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Labels;
use linegauge_schemas::record::Record;
use linegauge_schemas::{Name, Secret};

use crate::fields::second_throughput;

/// The labels that are safe to publish, because many lines share them.
const PUBLIC_LABELS: [&str; 7] =
    ["isp", "technology", "region", "timezone", "tier-down", "tier-up", "simulated"];

/// Names that stay the same under one key, and cannot be traced without it.
pub struct Pseudonyms(pub Secret);

impl Pseudonyms {
    /// An agent's pseudonym.
    pub fn of(&self, agent: &Name) -> Name {
        let identity = Identity { name: agent.clone(), spread_key: self.0.clone() };
        let name = format!("line-{:016x}", identity.hash("pseudonym"));
        name.parse().expect("hexadecimal digits are valid in a name")
    }

    /// The record without names, addresses, free text or the rates of the household's traffic.
    pub fn record(&self, record: &Record) -> Record {
        let record = &*record.screened();
        let mut public =
            Record::new(self.of(&record.agent), record.method.clone(), record.slot, record.outcome);
        public.plan.clone_from(&record.plan);
        public.revision = record.revision;
        public.schedule.clone_from(&record.schedule);
        public.task.clone_from(&record.task);
        public.direction = record.direction;
        public.family = record.family;
        public.planned = record.planned;
        public.started = record.started;
        public.ended = record.ended;
        public.reason.clone_from(&record.reason);
        public.attempts = record.attempts;
        public.trigger.clone_from(&record.trigger);
        public.superseded = record.superseded;
        public.result = record.result.clone().filter(serde_json::Value::is_object);
        public.keep_headline();
        if let Some((result, bps)) = public.result.as_mut().zip(second_throughput(record)) {
            result["transfers"] = serde_json::json!([{ "direction": "up", "throughput_bps": bps }]);
        }
        public.derive_id();
        public
    }

    /// The labels that may be published.
    pub fn labels(labels: &Labels) -> Labels {
        let mut public = labels.clone();
        public.retain(|key, _| PUBLIC_LABELS.contains(&key.as_str()));
        public
    }
}
