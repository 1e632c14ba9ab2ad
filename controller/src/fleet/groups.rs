//! The labels that say what kind of line a metric or a count is of, and the bound on their number.

use std::collections::BTreeSet;
use std::sync::Mutex;

use linegauge_report::tier_name;
use linegauge_schemas::plan::Labels;
use serde::{Deserialize, Serialize};

use crate::threads::lock;

pub(crate) const GROUP_LABELS: [&str; 3] = ["isp", "tier", "region"];

const MAX_VALUE_CHARS: usize = 64;

/// The values of [`GROUP_LABELS`].
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Group(pub(crate) [String; 3]);

impl Group {
    /// Its values, and then some more.
    pub(crate) fn and<'a>(&'a self, more: &[&'a str]) -> Vec<&'a str> {
        self.0.iter().map(String::as_str).chain(more.iter().copied()).collect()
    }
}

/// The groups that have series of their own.
pub(crate) struct Groups {
    limit: usize,
    known: Mutex<BTreeSet<Group>>,
}

impl Groups {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, known: Mutex::default() }
    }

    /// The group of a line, which is `other` once there is no room for a new one.
    pub(crate) fn of(&self, labels: &Labels) -> Group {
        let values = [labels.get("isp").cloned(), tier_name(labels), labels.get("region").cloned()];
        let shorten = |value: String| value.chars().take(MAX_VALUE_CHARS).collect();
        let group = Group(values.map(|value| value.map_or_else(|| "unknown".to_owned(), shorten)));
        let mut known = lock(&self.known);
        if known.len() < self.limit {
            known.insert(group.clone());
        }
        if known.contains(&group) { group } else { Group(["other"; 3].map(str::to_owned)) }
    }
}
