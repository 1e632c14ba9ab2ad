//! Making a record smaller, on a gateway that is short of storage.

use serde_json::Value;

use super::{Abridgement, Record};

impl Record {
    /// Empties the series in its result. Every other figure stays.
    pub fn keep_summary(&mut self) {
        if let Some((method, result)) = self.method.description().zip(self.result.as_mut())
            && method.empty_series(result)
        {
            self.abridged = Some(Abridgement::Summary);
        }
    }

    /// Keeps only the headline fields of its result.
    pub fn keep_headline(&mut self) {
        if let Some(Value::Object(result)) = &mut self.result {
            result.retain(|field, _| self.method.headline_fields().contains(&field.as_str()));
            self.abridged = Some(Abridgement::Headline);
        }
    }
}
