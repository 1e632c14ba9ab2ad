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

/// A list, which a plan may also write as its single item.
#[derive(JsonSchema)]
#[schemars(untagged, inline)]
#[expect(dead_code, reason = "only its schema is used")]
pub(crate) enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

/// A label's value is text, even where YAML would see a number or a boolean.
#[derive(JsonSchema)]
#[schemars(untagged, inline)]
#[expect(dead_code, reason = "only its schema is used")]
pub(crate) enum LabelValue {
    Text(String),
    Number(f64),
    Boolean(bool),
}

/// Stands for a timestamp.
pub(crate) struct Time;

impl schemars::JsonSchema for Time {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "format": "date-time" })
    }
}
