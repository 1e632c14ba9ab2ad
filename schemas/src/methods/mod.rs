//! The measurement methods: each one's settings, its result, and its [`Description`].
//!
//! A method is one module here, one entry in `list.rs`, and one module in
//! `linegauge_measure::methods` that runs it.

pub mod capacity;
pub mod latency;
pub mod mbm;
pub mod rpm;
pub mod tcp;

mod description;
mod direction;
mod field;
mod list;
mod setting;
mod task;

pub use description::{Description, Parts, RateLayer, Sharing, Target};
pub use direction::{Direction, IpVersion};
pub use field::{Better, Field, FigureName, Metric, Unit};
pub use list::{Finding, Method};
pub use setting::InvalidSetting;

/// The `plan` module gives these their public paths.
pub(crate) mod planned {
    pub use super::list::Task;
    pub use super::task::Cost;
}
