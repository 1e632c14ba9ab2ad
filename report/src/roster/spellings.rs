//! Noticing a label's value that is spelt in two ways, which would part its lines in reports.

use std::collections::BTreeMap;

use linegauge_schemas::Name;
use unicode_normalization::UnicodeNormalization;

use super::Row;
use super::notes::{Notes, Remark};

/// A label with more values than this is not one to group by, and is no longer watched.
const MAX_VALUES: usize = 500;
const MAX_LABELS: usize = 100;

/// Each label's values as first spelt and where, by their letters without case, width,
/// spaces or a last full stop.
#[derive(Default)]
pub(super) struct Spellings(BTreeMap<Name, BTreeMap<String, (String, u64)>>);

impl Spellings {
    pub(super) fn check(&mut self, row: &Row, warnings: &mut Notes) {
        for (label, value) in &row.labels {
            if self.0.len() < MAX_LABELS && !self.0.contains_key(label) {
                self.0.insert(label.clone(), BTreeMap::new());
            }
            let Some(seen) = self.0.get_mut(label).filter(|seen| seen.len() < MAX_VALUES) else {
                continue;
            };
            let mut folded = value.trim_end_matches('.').to_lowercase();
            if !folded.is_ascii() {
                folded = folded.nfkc().collect();
            }
            folded.retain(|letter| !letter.is_whitespace());
            let (first, number) = seen.entry(folded).or_insert_with(|| (value.clone(), row.number));
            if first != value {
                let message = format!(
                    "{label} {value:?} is spelt {first:?} in row {number}, and reports take them for two; spell them alike"
                );
                warnings.add(Remark::new(
                    row.number,
                    &format!("{label} has two spellings"),
                    message,
                ));
            }
        }
    }
}
