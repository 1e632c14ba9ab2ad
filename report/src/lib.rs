//! Turns the ledger into publications: the roster of lines, reports with bounds for missing data,
//! and exports.
//!
//! Nothing here does I/O. The controller hands over each line's [`Timeline`] for a report, and each
//! [`Entry`] for an export.

pub mod export;
pub mod render;
pub mod roster;

mod brief;
mod builder;
mod cell;
mod column;
mod coverage;
mod entry;
mod fields;
mod figures;
mod filing;
mod group;
mod hours;
mod line;
mod model;
mod observation;
mod outages;
mod part;
mod sample;
mod terms;
mod timeline;
mod value;
mod week;
mod weights;

pub use brief::pack;
pub use builder::{Builder, Line, Size};
pub use coverage::{Counts, Coverage};
pub use entry::{ATTRIBUTES, Entry, may_meet, tier_name};
pub use model::{AsFiled, Compliance, Figure, Layer, Report, Section, Series, Unit, Verdict};
pub use observation::Reading;
pub use terms::Terms;
pub use timeline::{Standing, Timeline};
