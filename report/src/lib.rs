//! From the ledger to what people publish: the roster that says what each line is, reports that
//! show what their gaps could hide, and exports.
//!
//! Nothing here does I/O. The controller walks the ledger and hands over each [`Entry`].

pub mod export;
pub mod render;
pub mod roster;

mod builder;
mod cell;
mod coverage;
mod entry;
mod figures;
mod group;
mod line;
mod model;
mod observation;
mod outages;
mod sample;
mod terms;
mod weights;

pub use builder::Builder;
pub use coverage::{Counts, Coverage};
pub use entry::{Entry, tier_name};
pub use model::{Compliance, Figure, Layer, Report, Section, Series, Unit, Verdict};
pub use observation::Reading;
pub use terms::Terms;
