use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema};

/// The schema of a plan file.
pub fn plan() -> Schema {
    generate::<crate::plan::Plan>()
}

/// The schema of one record.
pub fn record() -> Schema {
    generate::<crate::record::Record>()
}

/// Draft 7 is the newest that the YAML support of common editors handles in full.
fn generate<T: JsonSchema>() -> Schema {
    SchemaSettings::draft07().into_generator().into_root_schema_for::<T>()
}
