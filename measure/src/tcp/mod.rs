//! The TCP engine: transfers with set windows, read from the sending kernel's counters.

mod connect;
mod info;
mod transfer;

pub(crate) use info::Info;
pub(crate) use transfer::Sent;
pub use transfer::{EndLog, Report, Transfer};
