//! What Linegauge's programs agree on: plans, the slots they imply, records and the API.
//!
//! Nothing here does I/O or reads a clock, so the agent and the controller reach the same
//! answer about which tests are owed.

pub mod api;
pub mod calendar;
pub mod limits;
pub mod methods;
pub mod plan;
pub mod record;
pub mod settings;
pub mod text;
pub mod units;

mod host;
mod keys;
mod name;
#[cfg(feature = "json-schema")]
mod schema_types;
mod secret;
mod token;
mod yaml;

pub use host::Host;
pub use keys::{PeerKey, parse_key_file};
pub use name::Name;
pub use secret::Secret;
pub use text::InvalidValue;
pub use token::{Fingerprint, Token};

/// The JSON Schemas of a plan and of a record, for editors and for programs that read results.
#[cfg(feature = "json-schema")]
pub mod json_schema;
